"""The fsvet protocol, and a block device that logs its writes and fails on demand. Python 3.9+.

Give `main` a function for each role that you have. Paths and contents are bytes.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple, NoReturn


class Refused(Exception):
    """The image or the tree is bad, which is status 65. In an operation, the reply is `fail`."""


class Unsupported(Exception):
    """Skips the case, which is status 77, or the operation."""


class DeviceError(Exception):
    """A read or a write failed. Unless you catch it, even a driver ends with status 65."""


def require(condition: object, complaint: str) -> None:
    if not condition:
        raise Refused(complaint)


_ESCAPES = [bytes([b]) if 0x20 < b < 0x7F and b != 0x25 else b"%%%02X" % b for b in range(256)]


def encode(data: bytes) -> bytes:
    """Bytes as a word of a listing."""
    return b"".join([_ESCAPES[byte] for byte in data])


def decode(word: bytes) -> bytes:
    # As the escapes of a string literal, which Python decodes far faster than a loop would.
    literal = word.replace(b"\\", b"\\\\").replace(b"%", b"\\x")
    return literal.decode("unicode_escape").encode("latin-1")


class Entry(NamedTuple):
    """A line of a listing. `kind` is "f", "d" or "l"."""

    kind: str
    mode: int
    path: bytes
    data: bytes = b""


class _Case(NamedTuple):
    role: str = "writer"
    input: bytes = b""
    logs: bool = False
    fault: str = "-"
    send: Callable[[str, bytes], object] = lambda stream, data: None


class Device:
    """Offsets count from 0, and bytes outside it are Refused. A writer can make its own."""

    def __init__(self, image: bytearray, case: _Case | None = None) -> None:
        self.size = len(image)
        self._image, self._case = image, case or _Case()
        self._calls = {"read": 0, "write": 0}

    def read(self, offset: int, length: int) -> bytes:
        self._start("read", offset, length)
        return bytes(self._image[offset : offset + length])

    def write(self, offset: int, data: bytes) -> None:
        """One atomic write, so make one call for each sector."""
        if self._case.role in ("reader", "loader"):
            raise PermissionError("the device is read-only")
        self._start("write", offset, len(data))
        self._image[offset : offset + len(data)] = data
        if self._case.logs:
            self._case.send("log", b"write %d %b\n" % (offset, encode(data)))

    def sync(self) -> None:
        """Waits for the writes so far. If you call it, writes between two calls have no order."""
        if self._case.logs:
            self._case.send("log", b"sync\n")

    def _start(self, kind: str, offset: int, length: int) -> None:
        require(0 <= offset <= offset + length <= self.size, f"a {kind} is outside the device")
        self._calls[kind] += 1
        if self._case.fault == f"{kind}:{self._calls[kind]}":
            self._case.send("err", b"fsvet: fault\n")
            raise DeviceError(f"the device failed to {kind}")


class Driver:
    """A mounted volume. An operation that cannot be done changes nothing and raises Refused."""

    def put(self, mode: int, path: bytes, data: bytes) -> None:
        raise Unsupported

    def append(self, path: bytes, data: bytes) -> None:
        raise Unsupported

    def truncate(self, path: bytes, size: int) -> None:
        raise Unsupported

    def mkdir(self, mode: int, path: bytes) -> None:
        raise Unsupported

    def rm(self, path: bytes) -> None:
        raise Unsupported

    def mv(self, path: bytes, to: bytes) -> None:
        raise Unsupported

    def close(self) -> None:
        """Is called after the last operation."""


def _lines(text: bytes) -> list[list[bytes]]:
    """The four decoded words of each line, of which the missing ones are empty."""
    return [[*map(decode, line.split(b" ")), b"", b"", b""][:4] for line in text.splitlines()]


def _apply(driver: Driver, verb: bytes, first: bytes, second: bytes, third: bytes) -> bytes:
    operations: dict[bytes, Callable[[], None]] = {
        b"put": lambda: driver.put(int(first), second, third),
        b"append": lambda: driver.append(first, second),
        b"truncate": lambda: driver.truncate(first, int(second)),
        b"mkdir": lambda: driver.mkdir(int(first), second),
        b"rm": lambda: driver.rm(first),
        b"mv": lambda: driver.mv(first, second),
    }
    try:
        operations.get(verb, _missing)()
    except Refused:
        return b"fail\n"
    except Unsupported:
        return b"unsupported\n"
    return b"ok\n"


def _missing(*_: object) -> NoReturn:
    raise Unsupported("the program does not have this role")


def _play(role: Callable[..., Any], image: bytearray, case: _Case) -> None:
    device = Device(image, case)
    if case.role == "loader":
        case.send("out", role(device, case.input))
    elif case.role == "writer":
        lines = _lines(case.input)
        image[:] = role([Entry(k.decode(), int(m), path, data) for k, m, path, data in lines])
    elif case.role == "formatter":
        role(device)
    elif case.role == "driver":
        driver = role(device)
        for words in _lines(case.input):
            case.send("out", _apply(driver, *words))
            if case.logs:
                case.send("log", b"done\n")
        driver.close()
    else:
        for kind, mode, path, data in role(device):
            case.send("out", b"%b %d %b %b\n" % (kind.encode(), mode, encode(path), encode(data)))


def _run(roles: dict[str, Callable[..., Any]], image: bytearray, case: _Case) -> int:
    """Gives the status. Any other exception is a bug, which ends the program and fails the case."""
    status = 0
    try:
        _play(roles.get(case.role, _missing), image, case)
    except (Refused, DeviceError, Unsupported) as declined:
        case.send("err", f"{declined}\n".encode(errors="backslashreplace"))
        status = 77 if isinstance(declined, Unsupported) else 65
    if case.role in ("writer", "formatter", "driver"):
        case.send("image", bytes(image))
    return status


def _serve(roles: dict[str, Callable[..., Any]]) -> int:
    source, sink = sys.stdin.buffer, sys.stdout.buffer
    sys.stdout = sys.stderr  # A stray print must not land in front of a piece.

    def send(stream: str, data: bytes) -> None:
        if data:
            sink.writelines((b"%b %d\n" % (stream.encode(), len(data)), data))

    for line in source:
        words = line.decode("latin-1").split()
        if len(words) >= 6 and words[0] == "run" and (words[2] + words[3]).isdecimal():
            _, role, size, length, log, fault = words[:6]
            image, given = bytearray(source.read(int(size))), source.read(int(length))
            status = _run(roles, image, _Case(role, given, log == "log", fault, send))
            sink.write(b"end %d\n" % status)
        else:
            sink.write(b"fsvet 1\n")
        sink.flush()
    return 0


def _run_once(roles: dict[str, Callable[..., Any]], role: str, path: str, extra: str = "") -> int:
    image = bytearray() if role == "writer" else bytearray(Path(path).read_bytes())
    given = sys.stdin.buffer.read() if role in ("writer", "driver") else b""
    if role == "loader":
        given = os.fsencode(extra or "/init.lua")
    logs, log = role == "driver" and extra != "", bytearray()
    streams: dict[str, Callable[[bytes], object]] = {
        "out": sys.stdout.buffer.write,
        "err": sys.stderr.buffer.write,
        "log": log.extend,
        "image": Path(path).write_bytes,
    }
    fault = os.environ.get("FSVET_FAIL", "-")
    status = _run(roles, image, _Case(role, given, logs, fault, lambda to, data: streams[to](data)))
    if logs:
        Path(extra).write_bytes(log)
    return status


def main(
    *,
    reader: Callable[[Device], Iterable[Entry]] = _missing,
    loader: Callable[[Device, bytes], bytes] = _missing,
    writer: Callable[[list[Entry]], bytes] = _missing,
    formatter: Callable[[Device], None] = _missing,
    driver: Callable[[Device], Driver] = _missing,
) -> NoReturn:
    """Does what the command line asks, and exits. A writer gets a directory before its contents."""
    roles: dict[str, Callable[..., Any]] = {
        "reader": reader,
        "loader": loader,
        "writer": writer,
        "formatter": formatter,
        "driver": driver,
    }
    commands = dict(zip(("list", "load", "build", "format", "apply"), roles))
    words = sys.argv[1:]
    if words == ["serve"]:
        sys.exit(_serve(roles))
    if len(words) in (2, 3) and words[0] in commands:
        sys.exit(_run_once(roles, commands[words[0]], *words[1:]))
    print(f"usage: {sys.argv[0]} {'|'.join(commands)} IMAGE [PATH|WRITES] | serve", file=sys.stderr)
    sys.exit(2)
