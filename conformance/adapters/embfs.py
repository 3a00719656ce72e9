"""A reader and a driver for EMBFS in its default dialect. Keep fsvet.py beside this file.

Test them with:

    fsvet conform embfs --reader 'python3 embfs.py list {image}'
    fsvet conform embfs --driver 'python3 embfs.py apply {image} {writes}' --power-cuts --io-errors
    fsvet fuzz embfs --framed --reader 'python3 embfs.py serve' --driver 'python3 embfs.py serve'
"""

from collections.abc import Iterator
from itertools import islice
from struct import Struct, pack
from typing import NamedTuple
from zlib import crc32

import fsvet
from fsvet import require

# s_part_size, s_sector_sz, s_inode_start and s_inode_end.
SUPERBLOCK, PART_USED_AT = Struct("<8xi8xh2xII480x"), 12
INODE, INODES, POINTERS, LARGEST_FILE = Struct("<128shh8IHH12s"), 12, 8, 32767


class Inode(NamedTuple):
    name: bytes = b""  # empty if it is free
    size: int = 0
    sectors: tuple[int, ...] = ()
    checksum: int = 0
    mode: int = 0
    acls: bytes = b""


def parse(raw: bytes) -> Inode:
    name, size, count, *pointers, checksum, mode, acls = INODE.unpack(raw)
    if name[0] == 0:
        return Inode()
    require(0 <= count <= POINTERS, "bad sector count")
    return Inode(name.partition(b"\0")[0], size, tuple(pointers[:count]), checksum, mode, acls)


def name_in(path: bytes) -> bytes:
    name = path[1:]
    is_utf8 = name.decode(errors="ignore").encode() == name
    is_plain = name not in (b"", b".", b"..") and b"/" not in name and b"\0" not in name
    require(is_utf8 and is_plain and len(name) <= 128, "bad name")
    return name


class Volume(fsvet.Driver):
    def __init__(self, device: fsvet.Device) -> None:
        self.device = device
        fields: tuple[int, ...] = SUPERBLOCK.unpack(device.read(0, SUPERBLOCK.size))
        self.part_size, self.sector, self.table_start, self.table_end = fields
        require(self.sector >= 128 and self.sector & (self.sector - 1) == 0, "bad sector size")
        require(self.part_size * self.sector <= device.size, "truncated image")
        require(self.table_start < self.table_end <= self.part_size, "bad table")
        table = self.read(self.table_start, INODES * INODE.size)
        self.table = [parse(table[at : at + INODE.size]) for at in range(0, len(table), INODE.size)]
        device.sync()

    def read(self, lba: int, length: int) -> bytes:
        start, end = lba * self.sector, self.part_size * self.sector
        require(SUPERBLOCK.size <= start <= end - length, "LBA out of range")
        return self.device.read(start, length)

    def contents(self, inode: Inode) -> bytes:
        data = b"".join(self.read(lba, self.sector) for lba in inode.sectors)[: inode.size]
        require(len(data) == inode.size, "bad size")
        require(crc32(data) & 0xFFFF == inode.checksum, "checksum mismatch")
        return data

    def find(self, *names: bytes) -> tuple[int, Inode]:
        """The slot and the inode of the first of `names` that the table has."""
        for name in names:
            for slot, inode in enumerate(self.table):
                if inode.name == name:
                    return slot, inode
        raise fsvet.Refused("no such inode")

    def store(self, slot: int, inode: Inode, data: bytes) -> None:
        """The new copy goes to free sectors, so a power cut leaves the old one whole."""
        starts = range(0, len(data), self.sector)
        require(len(data) <= LARGEST_FILE and len(starts) <= POINTERS, "too large")
        used = {lba for each in self.table for lba in each.sectors}
        free = (lba for lba in range(self.table_end, self.part_size) if lba not in used)
        sectors = tuple(islice(free, len(starts)))
        require(len(sectors) == len(starts), "no room")
        for lba, start in zip(sectors, starts):
            self.device.write(lba * self.sector, data[start : start + self.sector])
        self.device.sync()  # before the inode points to it
        checksum = crc32(data) & 0xFFFF
        self.commit(slot, inode._replace(size=len(data), sectors=sectors, checksum=checksum))

    def commit(self, slot: int, inode: Inode) -> None:
        name, size, sectors, *rest = self.table[slot] = inode
        raw = INODE.pack(name, size, len(sectors), *(sectors + (0,) * POINTERS)[:POINTERS], *rest)
        self.device.write(self.table_start * self.sector + slot * INODE.size, raw)
        used = max(1, SUPERBLOCK.size // self.sector) + self.table_end - self.table_start
        used += sum(len(each.sectors) for each in self.table)
        self.device.write(PART_USED_AT, pack("<I", used))
        self.device.sync()  # before the reply, and before the old sectors are reused

    def put(self, mode: int, path: bytes, data: bytes) -> None:
        require(mode <= 0xFFFF, "bad mode")
        slot, inode = self.find(name_in(path), b"")
        self.store(slot, inode._replace(name=name_in(path), mode=mode), data)

    def append(self, path: bytes, data: bytes) -> None:
        slot, inode = self.find(name_in(path))
        self.store(slot, inode, self.contents(inode) + data)

    def truncate(self, path: bytes, size: int) -> None:
        require(size <= LARGEST_FILE, "too large")
        slot, inode = self.find(name_in(path))
        self.store(slot, inode, self.contents(inode)[:size].ljust(size, b"\0"))

    def mkdir(self, mode: int, path: bytes) -> None:
        raise fsvet.Refused("EMBFS has no directories")

    def rm(self, path: bytes) -> None:
        self.commit(self.find(name_in(path))[0], Inode())

    def mv(self, path: bytes, to: bytes) -> None:
        slot, inode = self.find(name_in(path))
        require(all(each.name != name_in(to) for each in self.table), "exists")
        self.commit(slot, inode._replace(name=name_in(to)))


def read(device: fsvet.Device) -> Iterator[fsvet.Entry]:
    volume = Volume(device)
    for inode in volume.table:
        if inode.name:
            path = b"/" + name_in(b"/" + inode.name)
            yield fsvet.Entry("f", inode.mode, path, volume.contents(inode))


if __name__ == "__main__":
    fsvet.main(reader=read, driver=Volume)
