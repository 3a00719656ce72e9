#!/usr/bin/env python3
"""Runs fsvet on very large and hostile images under caps, and prints a Markdown table.

Each cell is the time, the peak resident memory and the exit status. The script fails if a command
is killed, crashes, or ends with a status that it does not document. Needs GNU time and coreutils.
"""

import gzip
import os
import resource
import shutil
import statistics
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from harness import Command, common_arguments, find_fsvet, machine, print_header, print_row

IMAGE, COPY, OUT = Path("worst.img"), Path("copy.img"), Path("out")
TIMED_OUT = 124
MILLION = 1_000_000

# esromfs
FILE, DIRECTORY = 0, 1
HEADER_BYTES = 20

# NiceFS
SECTOR = 512
SLOTS_PER_BLOCK = 15
FIRST_BLOCK = 3
FILE_MODE, DIRECTORY_MODE = 3, 15
LARGEST_SIZE = 2**20 - 1

Extent = tuple[int, int]
"""A size and an address, in the order of an esromfs entry."""


class Esromfs:
    def __init__(self) -> None:
        self.bytes = bytearray(HEADER_BYTES)

    def store(self, contents: bytes) -> Extent:
        self.bytes += contents
        return len(contents), len(self.bytes) - len(contents)

    def directory(self, entries: Iterable[tuple[int, str, Extent]]) -> Extent:
        packed = [
            struct.pack("<BIIBB", kind, *extent, 0, len(name)) + name.encode()
            for kind, name, extent in entries
        ]
        return self.store(struct.pack("<I", len(packed)) + b"".join(packed))

    def save(self, path: Path, root: Extent, size: int | None = None) -> None:
        size = size or len(self.bytes)
        header = struct.pack("<IBBIIIB1s", 0x322F8F3B, 0, 0, size, *root, 1, b"w")
        self.bytes[:HEADER_BYTES] = header
        with path.open("wb") as file:
            file.write(self.bytes)
            file.truncate(size)


class NiceFs:
    def __init__(self) -> None:
        self.blocks: list[bytes] = []

    def chain(self, payloads: list[bytes]) -> int:
        first = FIRST_BLOCK + len(self.blocks)
        following = [*range(first + 1, first + len(payloads)), 0]
        for block, payload in zip(following, payloads, strict=True):
            self.blocks.append(struct.pack(">H30x480s", block, payload))
        return first

    def directory(self, name: str, entries: list[bytes]) -> bytes:
        starts = range(0, len(entries), SLOTS_PER_BLOCK)
        payloads = [b"".join(entries[start : start + SLOTS_PER_BLOCK]) for start in starts]
        return slot(name, DIRECTORY_MODE, len(entries), self.chain(payloads) if entries else 0)

    def save(self, path: Path, entries: list[bytes], unowned: int = 0) -> None:
        root = self.directory("", entries)
        counters = (FIRST_BLOCK + len(self.blocks), 0, 2 + len(self.blocks) - unowned)
        superblock = struct.pack(">8s3H", b"NiceFS1", *counters) + root
        start = bytes(SECTOR) + superblock.ljust(SECTOR, b"\0")
        path.write_bytes((start + b"".join(self.blocks)).ljust(65_534 * SECTOR, b"\0"))


def slot(name: str, mode: int, size: int, first: int) -> bytes:
    return struct.pack(">16s3sH11x", name.encode(), (mode << 20 | size).to_bytes(3, "big"), first)


# The images are built directly as bytes. Each of these writes one to `path`.
def sparse(path: Path) -> None:
    image = Esromfs()
    size = 2**30 - 4096
    root = image.directory((FILE, f"f{n}", (size, 4096 + n * size)) for n in range(4))
    image.save(path, root, size=2**32 - 1)


def entries(count: int) -> Callable[[Path], None]:
    """A sound image of one-byte files, a thousand to a directory."""

    def build(path: Path) -> None:
        image = Esromfs()

        def thousand() -> Extent:
            return image.directory((FILE, f"f{n}", image.store(b"x")) for n in range(1000))

        below = [(DIRECTORY, f"d{n}", thousand()) for n in range(count // 1000)]
        image.save(path, image.directory(below))

    return build


def one_directory(path: Path) -> None:
    image = Esromfs()
    image.save(path, image.directory((FILE, f"f{n}", image.store(b"x")) for n in range(MILLION)))


def one_name(path: Path) -> None:
    image = Esromfs()
    image.save(path, image.directory((FILE, "f", image.store(b"x")) for _ in range(MILLION)))


def overlapping_extents(count: int) -> Callable[[Path], None]:
    def build(path: Path) -> None:
        image = Esromfs()
        _, start = image.store(b"x" * 2 * count)
        files = ((FILE, f"f{n}", (count, start + n)) for n in range(count))
        image.save(path, image.directory(files))

    return build


def shared_contents(path: Path) -> None:
    """No errors, and a terabyte to extract."""
    image = Esromfs()
    extent = image.store(b"x" * MILLION)
    image.save(path, image.directory((FILE, f"f{n}", extent) for n in range(MILLION)))


def nested(levels: int, names: str) -> Callable[[Path], None]:
    """Each directory holds the next under every one of `names`."""

    def build(path: Path) -> None:
        image = Esromfs()
        top = image.directory([(FILE, "f", image.store(b"x"))])
        for _ in range(levels):
            top = image.directory((DIRECTORY, name, top) for name in names)
        image.save(path, top)

    return build


def nicefs_one_directory(path: Path) -> None:
    NiceFs().save(path, [slot(f"f{n}", FILE_MODE, 0, 0) for n in range(980_000)])


def nicefs_shared_chain(path: Path) -> None:
    image = NiceFs()
    first = image.chain([b"x" * 480] * 60_000)
    image.save(path, [slot(f"f{n}", FILE_MODE, LARGEST_SIZE, first) for n in range(5000)])


def nicefs_orphans(path: Path) -> None:
    image = NiceFs()
    owned = slot("f", FILE_MODE, 1, image.chain([b"x"]))
    for number in range(60_000):
        image.chain([f"orphan {number}".encode()])
    image.save(path, [owned], unowned=60_000)


def nicefs_shared_directories(path: Path) -> None:
    image = NiceFs()
    level = [slot("f", FILE_MODE, 1, image.chain([b"x"]))]
    for _ in range(500):
        first = image.directory("a", level)
        level = [first, b"b" + first[1:]]
    image.save(path, level)


def gzip_bomb(path: Path) -> None:
    path.write_bytes(gzip.compress(bytes(64 << 20)) * 256)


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
    "sparse": Case("esromfs, sparse 4 GiB, four files", sparse),
    "entries": Case("esromfs, 1,000,000 entries", entries(1_000_000)),
    "one-directory": Case("esromfs, 1,000,000 entries in one directory", one_directory),
    "one-name": Case("esromfs, 1,000,000 entries of one name", one_name),
    "small-overlap": Case(
        "esromfs, 20,000 extents that all overlap", overlapping_extents(20_000)
    ),
    "overlap": Case(
        "esromfs, 1,000,000 extents that all overlap", overlapping_extents(1_000_000)
    ),
    "shared-contents": Case("esromfs, 1,000,000 files share 1 MB", shared_contents),
    "shared-directories": Case("esromfs, 2^500 paths", nested(500, "ab")),
    "deep": Case("esromfs, 100,000 levels deep", nested(100_000, "a")),
    "nicefs-directory": Case(
        "NiceFS, 980,000 entries in one directory", nicefs_one_directory
    ),
    "nicefs-chain": Case("NiceFS, 5,000 files share 60,000 blocks", nicefs_shared_chain),
    "nicefs-orphans": Case("NiceFS, 60,000 one-block orphans", nicefs_orphans),
    "nicefs-shared": Case("NiceFS, 2^500 paths", nicefs_shared_directories),
    "gzip": Case("gzip, 16 GiB of zeros", gzip_bomb),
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
    sparse(IMAGE)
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
        entries(count)(image)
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
