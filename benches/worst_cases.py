"""Very large and hostile images, built directly as bytes. Each function writes one to `path`."""

import gzip
import struct
from collections.abc import Callable, Iterable
from pathlib import Path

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
