"""The roles that embfs.py leaves out, so that the suite reaches all of fsvet.py."""

from struct import pack

import embfs
import fsvet

START_BYTES = 6 * 512


def load(device: fsvet.Device, path: bytes) -> bytes:
    volume = embfs.Volume(device)
    return volume.contents(volume.find(embfs.name_in(path))[1])


def format_drive(device: fsvet.Device) -> None:
    superblock = pack("<h2x4ih2x2I", 0x4D45, embfs.INODES, device.size // 512, 6, 1, 512, 1, 6)
    device.write(0, superblock.ljust(START_BYTES, b"\0"))


def build(entries: list[fsvet.Entry]) -> bytes:
    device = fsvet.Device(bytearray(START_BYTES + embfs.INODES * embfs.POINTERS * 512))
    format_drive(device)
    volume = embfs.Volume(device)
    for kind, mode, path, data in entries:
        fsvet.require(kind == "f", "EMBFS holds only plain files")
        volume.put(mode, path, data)
    return device.read(0, device.size)


fsvet.main(loader=load, writer=build, formatter=format_drive)
