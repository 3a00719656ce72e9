#!/usr/bin/env python3
"""Runs fsvet on very large and hostile images under caps, and prints a Markdown table.

Each cell is the time, the peak resident memory and the exit status. The script fails if a command
is killed, crashes, or ends with a status that it does not document. Needs GNU time and coreutils.
"""

import os
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import worst_cases as worst
from harness import Command, common_arguments, find_fsvet, machine, print_header, print_row

IMAGE, COPY, OUT = Path("worst.img"), Path("copy.img"), Path("out")
TIMED_OUT = 124


@dataclass(frozen=True)
class Action:
    arguments: Command
    statuses: tuple[int, ...]


ACTIONS = {
    "fsck": Action(["fsck", IMAGE], (0, 4, 8)),
    "fsck -y": Action(["fsck", "-y", COPY], (0, 1, 4, 8)),
    "dump": Action(["dump", IMAGE], (0, 65)),
    "extract --salvage": Action(["extract", "--salvage", IMAGE, OUT], (0, 65)),
}


@dataclass(frozen=True)
class Case:
    title: str
    build: Callable[[Path], None]


CASES = {
    "sparse": Case("esromfs, sparse 4 GiB, four files", worst.sparse),
    "entries": Case("esromfs, 1,000,000 entries", worst.entries(1_000_000)),
    "one-directory": Case("esromfs, 1,000,000 entries in one directory", worst.one_directory),
    "one-name": Case("esromfs, 1,000,000 entries of one name", worst.one_name),
    "small-overlap": Case(
        "esromfs, 20,000 extents that all overlap", worst.overlapping_extents(20_000)
    ),
    "overlap": Case(
        "esromfs, 1,000,000 extents that all overlap", worst.overlapping_extents(1_000_000)
    ),
    "shared-contents": Case("esromfs, 1,000,000 files share 1 MB", worst.shared_contents),
    "shared-directories": Case("esromfs, 2^500 paths", worst.nested(500, "ab")),
    "deep": Case("esromfs, 100,000 levels deep", worst.nested(100_000, "a")),
    "nicefs-directory": Case(
        "NiceFS, 980,000 entries in one directory", worst.nicefs_one_directory
    ),
    "nicefs-chain": Case("NiceFS, 5,000 files share 60,000 blocks", worst.nicefs_shared_chain),
    "nicefs-orphans": Case("NiceFS, 60,000 one-block orphans", worst.nicefs_orphans),
    "nicefs-shared": Case("NiceFS, 2^500 paths", worst.nicefs_shared_directories),
    "gzip": Case("gzip, 16 GiB of zeros", worst.gzip_bomb),
}


@dataclass(frozen=True)
class Measurement:
    seconds: float
    peak_bytes: int
    status: int

    def __str__(self) -> str:
        ending = "timed out" if self.status == TIMED_OUT else f"exit {self.status}"
        return f"{self.seconds:.2f} s, {self.peak_bytes / 1e6:.0f} MB, {ending}"


@dataclass
class Runner:
    fsvet: Path
    most_seconds: int
    most_bytes: int
    failures: int = 0

    def measure(self, action: Action) -> Measurement:
        def cap_memory() -> None:
            # Not the address space, which a mapped image fills without using memory.
            resource.setrlimit(resource.RLIMIT_DATA, (self.most_bytes, self.most_bytes))

        # A child of this script would start with the script's own peak, hence GNU time.
        peak = Path("peak")
        command = ["time", "-qf%M", f"-o{peak}", "timeout", str(self.most_seconds)]
        start = time.perf_counter()
        status = subprocess.call(
            [*command, self.fsvet, *action.arguments],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            preexec_fn=cap_memory,
        )
        seconds = time.perf_counter() - start
        self.failures += status not in action.statuses
        return Measurement(seconds, int(peak.read_text()) * 1024, status)


def remove(*paths: str | Path) -> None:
    subprocess.run(["rm", "-rf", *paths], check=True)


def run_case(runner: Runner, case: Case, chosen: list[str]) -> None:
    case.build(IMAGE)
    subprocess.run(["cp", "--sparse=always", IMAGE, COPY], check=True)
    print_row(case.title, *(str(runner.measure(ACTIONS[name])) for name in chosen))
    remove(*Path().iterdir())


def run_streaming(runner: Runner) -> None:
    worst.sparse(IMAGE)
    OUT.mkdir()
    with (OUT / "large").open("wb") as file:
        file.truncate(2**30)
    cat = runner.measure(Action(["cat", IMAGE, "/f0"], (0,)))
    mkfs = runner.measure(Action(["mkfs", "esromfs", COPY, "--from", OUT], (0,)))
    print(f"\nA 1 GiB file: `cat` {cat}; `mkfs` {mkfs}.")
    remove(*Path().iterdir())


def run_growth(runner: Runner) -> None:
    """Times `fsck` itself, without the wrappers that would flatter the ratio."""
    images = {count: Path(f"{count}.img") for count in (100_000, 1_000_000)}
    seconds: dict[int, list[float]] = {count: [] for count in images}
    for count, image in images.items():
        worst.entries(count)(image)
    for _ in range(11):
        for count, image in images.items():
            start = time.perf_counter()
            subprocess.run([runner.fsvet, "fsck", "-q", image], check=True)
            seconds[count].append(time.perf_counter() - start)
    small, large = (statistics.median(times) * 1000 for times in seconds.values())
    print(
        f"\n`fsck` of 100,000 entries takes {small:.1f} ms and of 1,000,000 {large:.1f} ms:"
        f" {large / small:.1f} times as long (medians of 11 runs)."
    )


EXTRAS = {"streaming": run_streaming, "growth": run_growth}


def main() -> None:
    parser = common_arguments(__doc__)
    parser.add_argument("--seconds", type=int, default=120, help="the cap on time")
    parser.add_argument("--megabytes", type=int, default=2000, help="the cap on writable memory")
    parser.add_argument("--only", action="append", choices=[*CASES, *EXTRAS], help="only this case")
    parser.add_argument("--action", action="append", choices=ACTIONS, help="only this command")
    arguments = parser.parse_args()
    if shutil.which("time") is None:
        sys.exit("GNU time is not installed (Debian package: time)")
    runner = Runner(find_fsvet(arguments.fsvet), arguments.seconds, arguments.megabytes * 10**6)
    chosen = arguments.action or list(ACTIONS)
    print(f"Capped at {arguments.seconds} s and {arguments.megabytes} MB, on {machine()}.\n")
    print_header("Image", *(f"`{name}`" for name in chosen))
    with tempfile.TemporaryDirectory(dir=arguments.scratch) as scratch:
        os.chdir(scratch)
        for name in arguments.only or [*CASES, *EXTRAS]:
            if name in CASES:
                run_case(runner, CASES[name], chosen)
            else:
                EXTRAS[name](runner)
    if runner.failures:
        sys.exit(f"{runner.failures} of the commands did not end as they should")


if __name__ == "__main__":
    main()
