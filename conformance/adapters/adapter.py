"""Puts your FORMAT code under test. Fill in the roles that it has, and keep fsvet.py beside it.

    fsvet conform FORMAT --reader 'python3 adapter.py list {image}'
    fsvet conform FORMAT --loader 'python3 adapter.py load {image} {path}'
    fsvet conform FORMAT --formatter 'python3 adapter.py format {image}'
    fsvet conform FORMAT --writer 'python3 adapter.py build {image}'
    fsvet conform FORMAT --driver 'python3 adapter.py apply {image} {writes}' --power-cuts

`serve` plays any role, and is much faster, since one process runs many cases. Carry nothing over
between them.

    fsvet fuzz FORMAT --framed --reader 'python3 adapter.py serve' --io-errors

Reach the image through device.read, device.write and device.sync. To refuse an input or fail an
operation, call fsvet.require(condition, "complaint").
"""

from collections.abc import Iterable

import fsvet


def read(device: fsvet.Device) -> Iterable[fsvet.Entry]:
    # For each entry but the root: yield fsvet.Entry("f", mode, b"/dir/name", contents).
    raise fsvet.Unsupported("listing is not written yet")


def load(device: fsvet.Device, path: bytes) -> bytes:
    # Return the contents of `path`. Refuse a missing path and a directory.
    raise fsvet.Unsupported("loading is not written yet")


def build(entries: list[fsvet.Entry]) -> bytes:
    # Return a new image. Refuse an entry that the format cannot hold.
    raise fsvet.Unsupported("building is not written yet")


def format_drive(device: fsvet.Device) -> None:
    # Make an empty volume, whatever the device holds. Refuse one that is too small.
    raise fsvet.Unsupported("formatting is not written yet")


class Volume(fsvet.Driver):
    def __init__(self, device: fsvet.Device) -> None:
        # Mount the volume here.
        self.device = device

    # Likewise append, truncate, mkdir, rm and mv. One that is left out is unsupported.
    def put(self, mode: int, path: bytes, data: bytes) -> None:
        raise fsvet.Unsupported


if __name__ == "__main__":
    fsvet.main(reader=read, loader=load, writer=build, formatter=format_drive, driver=Volume)
