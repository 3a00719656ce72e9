#!/usr/bin/env python3
"""Measures `fsvet fuzz` on each planted bug: the time to find it, and the size of the shrunk input.

Usage: .ci/planted-fuzz.py FSVET [SEED [PATTERN]]

PATTERN is a regular expression that picks lines of `planted --list`. Exits with 1 if fewer than
90% of the bugs are found.
"""

import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from shlex import quote

SECONDS_PER_BUG = 30
TARGET = 0.9
SOURCE = Path(__file__).resolve().parent.parent / "tests/planted/planted.rs"
# Some of a writer's bugs show only on a directory and some only on a listing; each gets half the time.
OPERANDS = {
    "extractor": ["{image} {dir}"],
    "writer": ["{dir} {image}", "{image}"],
    "loader": ["{image} {path}"],
}
# The roles that need more options than their own name. Those with --power-cuts keep a log.
OPTIONS = {
    "power-cuts": ["--power-cuts", "--driver"],
    "reboots": ["--power-cuts", "--driver"],
    "reordering": ["--power-cuts", "--driver"],
    "torn-writes": ["--power-cuts", "--torn-writes", "--driver"],
    "io-errors": ["--io-errors", "--driver"],
    "reader-io-errors": ["--io-errors", "--reader"],
    "formatter-io-errors": ["--io-errors", "--formatter"],
}


@dataclass
class Find:
    seconds: float
    runs: int
    input_bytes: int
    summary: str


def hunt(fsvet: str, planted: Path, bug: list[str], seed: str) -> Find | None:
    name, file_system, role = bug
    options = OPTIONS.get(role, [f"--{role}"])
    ways = OPERANDS.get(role, ["{image} {writes}" if "--power-cuts" in options else "{image}"])
    share = SECONDS_PER_BUG / len(ways)
    for misses, operands in enumerate(ways):
        program = f"{quote(str(planted))} {file_system} {role} --bug {name} {operands}"
        subject = ["nicefs", "--revision", "indexed"] if file_system == "indexed" else [file_system]
        command = [fsvet, "fuzz", *subject, *options, program, "--fail-fast", "--json"]
        command += ["--time", str(share), "--seed", seed, "--out", str(planted.parent)]
        run = subprocess.run(command, stdout=subprocess.PIPE, check=False)
        if run.returncode not in (0, 1):
            sys.exit(f"fsvet fuzz exited with {run.returncode} on {name}")
        for finding in json.loads(run.stdout)["findings"]:
            seconds = misses * share + finding["found"]["seconds"]
            summary = f"{finding['cause']}: {finding['input']}"
            return Find(seconds, finding["found"]["run"], finding["input_bytes"], summary)
    return None


def main(fsvet: str, seed: str = "1", pattern: str = "") -> int:
    # A backtrace would take most of the time of each crash.
    os.environ["RUST_BACKTRACE"] = "0"
    finds: list[Find] = []
    with tempfile.TemporaryDirectory() as work:
        planted = Path(work) / "planted"
        subprocess.run(["rustc", "--edition", "2024", "-O", SOURCE, "-o", planted], check=True)
        listed = subprocess.check_output([planted, "--list"], text=True).splitlines()
        bugs = [line.split()[:3] for line in listed if re.search(pattern, line)]
        for bug in bugs:
            find = hunt(fsvet, planted, bug, seed)
            if find:
                finds.append(find)
            outcome = f"{find.seconds:5.1f} s {find.runs:5} runs  {find.summary}" if find else "MISSED"
            print(f"{' '.join(bug):50} {outcome}", flush=True)

    print(f"found {len(finds)} of {len(bugs)}")
    if finds:
        seconds = [find.seconds for find in finds]
        sizes = [find.input_bytes for find in finds]
        print(f"seconds to find: median {statistics.median(seconds):.2f}, most {max(seconds):.1f}")
        print(f"bytes after shrinking: median {statistics.median(sizes):.0f}, most {max(sizes)}")
    return 0 if len(finds) >= TARGET * len(bugs) else 1


if __name__ == "__main__":
    if not 2 <= len(sys.argv) <= 4:
        sys.exit(__doc__)
    sys.exit(main(*sys.argv[1:]))
