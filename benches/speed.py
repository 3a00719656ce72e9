#!/usr/bin/env python3
"""Times fsvet beside established checkers and image builders, and prints a Markdown table.

No other checker reads these formats, so each peer works on the same tree in its own. Whole
processes are timed, interleaved, with a warm cache; each figure is a median.

Needs the Debian packages dosfstools, mtools, e2fsprogs, erofs-utils and genromfs.
"""

import itertools
import os
import random
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from harness import Command, common_arguments, find_fsvet, machine, print_header, print_row

PEERS = "mkfs.fat fsck.fat mcopy mke2fs e2fsck mkfs.erofs fsck.erofs genromfs".split()
# The most that fsvet may take, as a share of the fastest peer's time.
FSCK_TARGETS = {"esromfs": 0.4, "nicefs": 0.5}
MKFS_TARGETS = {"esromfs": 0.5, "nicefs": 0.5}
SEED = 1
TREE = Path("tree")
DIRECTORIES = 100
FILES_PER_DIRECTORY = 100
LARGEST_FILE = 4800
EMBFS_IMAGES = 10_000
FAULTS = 1000

# NiceFS
SECTOR = 512
BLOCK_HEADER = 32
PAYLOAD = SECTOR - BLOCK_HEADER
ENTRY = 32
LAST_SECTOR = 65_534
NEXT_FREE_AT = SECTOR + 8
ROOT_ENTRY_AT = SECTOR + 14
MOST_BLOCKS_IN_A_FILE = (2**20 - 1) // PAYLOAD


@dataclass
class Contender:
    name: str
    command: Command
    prepare: Callable[[], object] = lambda: None
    statuses: tuple[int, ...] = (0,)
    status: int = 0
    seconds: list[float] = field(default_factory=list)

    def time_once(self) -> float:
        self.prepare()
        words = [str(word) for word in self.command]
        program = shutil.which(words[0]) or words[0]
        silence = [(os.POSIX_SPAWN_OPEN, stream, os.devnull, os.O_WRONLY, 0) for stream in (1, 2)]
        start = time.perf_counter()
        _, waited = os.waitpid(os.posix_spawn(program, words, os.environ, file_actions=silence), 0)
        elapsed = time.perf_counter() - start
        self.status = os.waitstatus_to_exitcode(waited)
        if self.status not in self.statuses:
            sys.exit(f"{self.name} exited with {self.status}")
        return elapsed

    def milliseconds(self) -> float:
        return statistics.median(self.seconds) * 1000

    def __str__(self) -> str:
        return f"`{self.name}` {self.milliseconds():.1f} ms"


def race(contenders: list[Contender], runs: int) -> None:
    """Times each contender `runs` times, after one round that warms the cache."""
    os.sync()
    for contender in contenders:
        contender.time_once()
    order = random.Random(SEED)
    for _ in range(runs):
        for contender in order.sample(contenders, len(contenders)):
            contender.seconds.append(contender.time_once())


@dataclass(frozen=True)
class Row:
    work: str
    ours: Contender
    most: float


def compare(rows: list[Row], peers: list[Contender], runs: int) -> None:
    race([*(row.ours for row in rows), *peers], runs)
    fastest = min(peer.milliseconds() for peer in peers)
    for row in rows:
        ratio = row.ours.milliseconds() / fastest
        report(row.work, row.ours, peers, f"at most {row.most:.2f}", ratio <= row.most)


def report(work: str, ours: Contender, peers: list[Contender], target: str, met: bool) -> None:
    ratio = ours.milliseconds() / min(peer.milliseconds() for peer in peers)
    verdict = f"{target}: {'met' if met else 'missed'}"
    shown_peers = ", ".join(str(peer) for peer in peers)
    print_row(work, f"{ours.milliseconds():.1f} ms", shown_peers, f"{ratio:.2f}", verdict)


def run(*command: str | Path, text: str = "") -> None:
    done = subprocess.run(command, input=text.encode(), capture_output=True)
    if done.returncode != 0:
        sys.exit(f"{command[0]} exited with {done.returncode}:\n{done.stderr.decode()}")


def build_tree() -> None:
    chance = random.Random(SEED)
    for number in range(DIRECTORIES):
        directory = TREE / f"d{number:03}"
        directory.mkdir(parents=True)
        for file in range(FILES_PER_DIRECTORY):
            contents = chance.randbytes(chance.randint(1, LARGEST_FILE))
            (directory / f"f{file:03}.bin").write_bytes(contents)


def time_fsck(fsvet: Path, runs: int) -> None:
    run("mkfs.fat", "-C", "fat.img", "65536")
    run("mcopy", "-s", "-i", "fat.img", *sorted(TREE.iterdir()), "::")
    run("mke2fs", "-q", "-t", "ext2", "-b", "1024", "-N", "11000", "-d", TREE, "ext2.img", "48M")
    run("mkfs.erofs", "erofs.img", TREE)
    rows = []
    for name, most in FSCK_TARGETS.items():
        run(fsvet, "mkfs", name, f"{name}.img", "--from", TREE)
        ours = Contender("fsvet fsck", [fsvet, "fsck", f"{name}.img"])
        rows.append(Row(f"`fsck`, {name}", ours, most))
    peers = [
        Contender("fsck.fat -n", ["fsck.fat", "-n", "fat.img"]),
        Contender("e2fsck -fn", ["e2fsck", "-fn", "ext2.img"]),
        Contender("fsck.erofs", ["fsck.erofs", "erofs.img"]),
    ]
    compare(rows, peers, runs)


def time_mkfs(fsvet: Path, runs: int) -> None:
    image = Path("new.img")

    def builder(name: str, *command: str | Path) -> Contender:
        return Contender(name, command, prepare=lambda: image.unlink(missing_ok=True))

    rows = []
    for name, most in MKFS_TARGETS.items():
        ours = builder("fsvet mkfs", fsvet, "mkfs", name, image, "--from", TREE)
        rows.append(Row(f"`mkfs --from`, {name}", ours, most))
    peers = [
        builder("genromfs", "genromfs", "-d", TREE, "-f", image),
        builder("mkfs.erofs", "mkfs.erofs", image, TREE),
    ]
    compare(rows, peers, runs)


def time_many_images(fsvet: Path, runs: int) -> None:
    """Each image holds twelve files of 1 to 4,096 bytes; there are a hundred different ones."""
    chance = random.Random(SEED)
    Path("embfs").mkdir()
    images = [f"embfs/{number:05}.img" for number in range(EMBFS_IMAGES)]
    distinct = images[:100]
    for image in distinct:
        contents = (chance.randbytes(2048).hex()[: chance.randint(1, 4096)] for _ in range(12))
        listing = "".join(f"f 420 /f{number} {data}\n" for number, data in enumerate(contents))
        run(fsvet, "mkfs", "embfs", image, "--from-listing", "-", text=listing)
    for image in images[len(distinct) :]:
        shutil.copyfile(chance.choice(distinct), image)
    work = f"`fsck` of {EMBFS_IMAGES:,} EMBFS images"
    ours = Contender("fsvet fsck", [fsvet, "fsck", *images])
    compare([Row(work, ours, 1.5)], [Contender("cat", ["cat", *images])], runs)


def number_at(image: bytes, offset: int, width: int) -> int:
    return int.from_bytes(image[offset : offset + width], "big")


def build_full_volume(fsvet: Path, image: Path) -> None:
    """The tree, and then files of random bytes up to the last sector."""
    run(fsvet, "mkfs", "nicefs", image, "--from", TREE, "--size", str(LAST_SECTOR * SECTOR))
    chance, filler = random.Random(SEED), Path("filler")
    for number in itertools.count():
        # The entry first, since it may take a block of its own.
        run(fsvet, "put", image, "-", f"/fill{number}")
        room = LAST_SECTOR + 1 - number_at(image.read_bytes(), NEXT_FREE_AT, 2)
        blocks = min(room, MOST_BLOCKS_IN_A_FILE)
        filler.write_bytes(chance.randbytes(blocks * PAYLOAD))
        run(fsvet, "put", image, filler, f"/fill{number}")
        if blocks == room:
            break


@dataclass(frozen=True)
class Field:
    """A big-endian number in the `bits` bits before byte `end`."""

    end: int
    bits: int


def live_fields(image: bytes, entry: int) -> Iterator[Field]:
    """The size and every pointer of the entry at `entry`, and of everything below it."""
    yield Field(entry + 19, 20)
    yield Field(entry + 21, 16)
    is_directory = image[entry + 16] & 0x80
    block = number_at(image, entry + 19, 2)
    while block:
        start = (block - 1) * SECTOR
        yield Field(start + 2, 16)
        for slot in range(start + BLOCK_HEADER, start + SECTOR, ENTRY):
            if is_directory and any(image[slot : slot + 16]):
                yield from live_fields(image, slot)
        block = number_at(image, start, 2)


def with_faults(image: bytes) -> bytes:
    chance = random.Random(SEED)
    damaged = bytearray(image)
    for chosen in chance.sample(list(live_fields(image, ROOT_ENTRY_AT)), FAULTS):
        byte, bit = divmod(chance.randrange(chosen.bits), 8)
        damaged[chosen.end - 1 - byte] ^= 1 << bit
    return bytes(damaged)


def time_repair(fsvet: Path, runs: int) -> None:
    full, image = Path("full.img"), Path("damaged.img")
    build_full_volume(fsvet, full)
    damaged = with_faults(full.read_bytes())

    def restore() -> None:
        image.write_bytes(damaged)
        os.sync()

    repair = Contender("fsvet fsck -y", [fsvet, "fsck", "-y", image], restore, statuses=(1, 4))
    check = Contender("fsvet fsck", [fsvet, "fsck", full])
    race([repair, check], runs)
    work = f"`fsck -y`, full 32 MiB NiceFS, {FAULTS:,} flipped bits (exit {repair.status})"
    report(work, repair, [check], "under 2 seconds", repair.milliseconds() < 2000)


ROWS = {"fsck": time_fsck, "mkfs": time_mkfs, "many": time_many_images, "repair": time_repair}


def main() -> None:
    parser = common_arguments(__doc__)
    parser.add_argument("--runs", type=int, default=21, help="timed runs of each command")
    parser.add_argument("--only", action="append", choices=ROWS, help="time only this work")
    arguments = parser.parse_args()
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    if missing := [peer for peer in PEERS if shutil.which(peer) is None]:
        sys.exit(f"not installed: {', '.join(missing)}; see --help for the packages")
    fsvet = find_fsvet(arguments.fsvet)
    with tempfile.TemporaryDirectory(dir=arguments.scratch) as scratch:
        os.chdir(scratch)
        build_tree()
        print(f"Medians of {arguments.runs} runs on {machine()}.\n")
        print_header("Work", "fsvet", "Peers", "Ratio to the fastest", "Target")
        for row in arguments.only or ROWS:
            ROWS[row](fsvet, arguments.runs)


if __name__ == "__main__":
    main()
