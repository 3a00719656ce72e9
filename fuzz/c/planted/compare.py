#!/usr/bin/env python3
"""Compares three ways of fuzzing on the bugs in bugs.toml, and prints a table in Markdown.

Each bug is planted in an example adapter, which is built with AddressSanitizer. Each fuzzer then
gets one core, so the machine should be otherwise idle. It needs clang, and Python 3.11 or later.

Exit status: 0, or 1 if the library misses a bug or its failure does not replay.
"""

import argparse
import json
import os
import shlex
import statistics
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[2]
ADAPTERS = ROOT / "conformance/adapters"
# The words that come before the image, for a program that has several roles.
SUBCOMMANDS = {("embfs.cpp", "reader"): ["list"], ("embfs.cpp", "driver"): ["apply"]}
HANG_SECONDS = 2


@dataclass(frozen=True)
class Bug:
    name: str
    format: str
    role: str
    source: str
    kind: str
    replace: str
    replacement: str


@dataclass(frozen=True)
class Ending:
    status: int
    seconds: float


def read_bugs() -> list[Bug]:
    keys = ["name", "format", "role", "source", "kind", "replace", "with"]
    rows = tomllib.loads((HERE / "bugs.toml").read_text())["bug"]
    return [Bug(*(row[key] for key in keys)) for row in rows]


class Bench:
    """One planted bug, in a scratch directory."""

    def __init__(self, bug: Bug, scratch: Path, arguments: argparse.Namespace) -> None:
        self.bug, self.scratch, self.fsvet = bug, scratch, str(arguments.fsvet.resolve())
        self.limit: int = arguments.seconds
        self.library = str(arguments.library.resolve())
        text = (ADAPTERS / bug.source).read_text()
        if text.count(bug.replace) != 1:
            sys.exit(f"{bug.name}: {bug.source} has changed, so the bug cannot be planted")
        (scratch / bug.source).write_text(text.replace(bug.replace, bug.replacement))

    def build(self, name: str, sanitizers: str, *others: str) -> str:
        program = self.scratch / name
        compiler = ["clang++", "-std=c++17"] if self.bug.source.endswith(".cpp") else ["clang"]
        flags = [
            "-g",
            "-O1",
            f"-fsanitize={sanitizers}",
            f"-I{ADAPTERS}",
            f"-I{HERE.parent}/include",
        ]
        if not program.exists():
            sources = [str(self.scratch / self.bug.source), *others]
            subprocess.run([*compiler, *flags, *sources, "-o", program], check=True)
        return str(program)

    def run(self, command: list[str]) -> Ending:
        """Runs `command`, which may take the time limit or a little more."""
        settings = {"FSVET_FORMAT": self.bug.format, "FSVET_ROLE": self.bug.role}
        # The leak checker needs ptrace, which many containers forbid.
        environment = {**os.environ, **settings, "ASAN_OPTIONS": "detect_leaks=0:symbolize=0"}
        with (self.scratch / "log").open("wb") as log:
            process = subprocess.Popen(
                command, cwd=self.scratch, env=environment, stdout=log, stderr=log
            )
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        return Ending(process.returncode, usage.ru_utime + usage.ru_stime)

    def fsvet_fuzz(self, *options: str) -> Ending:
        words = [
            self.build("program", "address"),
            *SUBCOMMANDS.get((self.bug.source, self.bug.role), []),
        ]
        program = [
            f"--{self.bug.role}",
            f"{shlex.join(words)} {{image}}",
            f"--timeout={HANG_SECONDS}",
        ]
        return self.run([self.fsvet, "fuzz", self.bug.format, *program, "--jobs=1", *options])

    def libfuzzer(self, program: str, seed: int, *options: str) -> float | None:
        limits = [f"-max_total_time={self.limit}", f"-timeout={HANG_SECONDS}", f"-seed={seed}"]
        ending = self.run([program, *limits, *options])
        has_find = b"Test unit written to" in (self.scratch / "log").read_bytes()
        if ending.status != 0 and not has_find:
            sys.exit(f"{self.bug.name}: {(self.scratch / 'log').read_text(errors='replace')}")
        return ending.seconds if has_find else None

    def black_box(self, seed: int) -> float | None:
        ending = self.fsvet_fuzz("--fail-fast", f"--time={self.limit}", f"--seed={seed}", "--json")
        if ending.status == 0:
            return None
        found: float = json.loads((self.scratch / "log").read_bytes())["findings"][0]["found"][
            "seconds"
        ]
        return found

    def plain(self, seed: int) -> float | None:
        """libFuzzer with what `fsvet fuzz --export` writes."""
        export = self.scratch / f"export-{seed}"
        self.run([self.fsvet, "fuzz", self.bug.format, f"--export={export}"])
        program = self.build("plain", "fuzzer,address", self.plain_target())
        return self.libfuzzer(
            program, seed, f"-dict={export}/{self.bug.format}.dict", f"{export}/seeds"
        )

    def plain_target(self) -> str:
        target = str(self.scratch / "target.o")
        subprocess.run(
            ["clang", "-c", f"-I{HERE.parent}/include", HERE / "target.c", "-o", target], check=True
        )
        return target

    def guided(self, seed: int) -> float | None:
        seconds = self.libfuzzer(self.build("guided", "fuzzer,address", self.library), seed)
        if seconds is not None:
            wrong_answers = self.scratch.glob("fsvet-failures/*/*/*")
            finds = list(wrong_answers) or [
                *self.scratch.glob("crash-*"),
                *self.scratch.glob("timeout-*"),
            ]
            newest = max(finds, key=lambda path: path.stat().st_mtime)
            if self.fsvet_fuzz(f"--replay={newest}").status != 1:
                sys.exit(f"{self.bug.name}: fsvet fuzz --replay does not see the failure")
        return seconds


FUZZERS: dict[str, Callable[[Bench, int], float | None]] = {
    "black-box": Bench.black_box,
    "plain": Bench.plain,
    "library": Bench.guided,
}


def cell(times: list[float | None]) -> str:
    found = [time for time in times if time is not None]
    if len(found) < len(times):
        return f"missed in {len(times) - len(found)} of {len(times)}" if found else "missed"
    spread = f" (at most {max(found):.1f})" if len(found) > 1 else ""
    return f"{statistics.median(found):.1f} s{spread}"


def row(bug: Bug, arguments: argparse.Namespace) -> list[str]:
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(bug, Path(scratch), arguments)
        seeds = range(arguments.seed, arguments.seed + arguments.runs)
        cells = [cell([FUZZERS[name](bench, seed) for seed in seeds]) for name in arguments.fuzzers]
    return [f"`{bug.name}`", f"{bug.format} {bug.role}", bug.kind, *cells]


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("patterns", nargs="*", metavar="BUG", help="a name or a glob [all]")
    parser.add_argument("--seconds", type=int, default=60, help="for each fuzzer and bug [60]")
    parser.add_argument("--seed", type=int, default=1, help="of the first run [1]")
    parser.add_argument("--runs", type=int, default=1, help="with different seeds [1]")
    parser.add_argument(
        "--jobs", type=int, default=os.cpu_count(), help="bugs at once [one a core]"
    )
    parser.add_argument("--fuzzers", nargs="+", choices=FUZZERS, default=list(FUZZERS))
    parser.add_argument("--fsvet", type=Path, default=ROOT / "target/release/fsvet")
    parser.add_argument(
        "--library", type=Path, default=HERE.parent / "target/release/libfsvet_fuzz.a"
    )
    arguments = parser.parse_args()
    patterns = arguments.patterns or ["*"]
    bugs = [bug for bug in read_bugs() if any(fnmatch(bug.name, glob) for glob in patterns)]
    if not bugs:
        parser.error("no bug has such a name")

    header = ["Bug", "In", "Kind", *arguments.fuzzers]
    print(f"| {' | '.join(header)} |\n{'| --- ' * len(header)}|")
    library_missed = False
    with ThreadPoolExecutor(arguments.jobs) as pool:
        for cells in pool.map(lambda bug: row(bug, arguments), bugs):
            print(f"| {' | '.join(cells)} |", flush=True)
            library_missed |= "missed" in dict(zip(header, cells, strict=True)).get("library", "")
    return int(library_missed)


if __name__ == "__main__":
    sys.exit(main())
