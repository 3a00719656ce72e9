#!/usr/bin/env python3
"""Prints, in Markdown, the lines of the formats and of repair that a campaign's inputs reach.

Run campaign.py first. This needs llvm-profdata and llvm-cov of LLVM 19 or later, from
`rustup component add llvm-tools` or from a package.
"""

import argparse
import os
import re
import shutil
import subprocess
import tempfile
from collections import defaultdict
from pathlib import Path

import fuzzers
from fuzzers import ROOT, Target

BUILD = ROOT / "fuzz/target/coverage"
FILES_AT_ONCE = 500
# For each file, whether each of its lines of code was reached.
Lines = dict[str, dict[int, bool]]


def llvm_tool(name: str) -> str:
    sysroot = subprocess.check_output(["rustc", "--print", "sysroot"], text=True).strip()
    own = [str(path) for path in Path(sysroot).glob(f"lib/rustlib/*/bin/{name}")]
    packaged = [shutil.which(f"{name}-{version}") for version in range(30, 18, -1)]
    return next(filter(None, [*own, *packaged]), None) or fuzzers.fail(f"{name} is missing")


def build() -> None:
    flags = {"RUSTFLAGS": "--cfg fuzzing -C instrument-coverage", "CARGO_PROFILE_DEV_DEBUG": "0"}
    # Build scripts are instrumented too, and would leave their counts in the tree.
    flags["LLVM_PROFILE_FILE"] = str(BUILD / "unused.profraw")
    command = ["cargo", "build", "--bins", "--target-dir", str(BUILD)]
    if subprocess.run(
        command, cwd=ROOT / "fuzz", env={**os.environ, **flags}, check=False
    ).returncode:
        fuzzers.fail("the fuzz targets do not build")


def replay(target: Target, state: Path, scratch: Path) -> None:
    seeds = scratch / target.name
    fuzzers.write_seeds(target.seeds(), seeds)
    inputs = sorted([*seeds.iterdir(), *(state / "corpus" / target.name).glob("*")])
    environment = {**os.environ, "LLVM_PROFILE_FILE": f"{scratch}/{target.name}-%m.profraw"}
    for start in range(0, len(inputs), FILES_AT_ONCE):
        command = [BUILD / "debug" / target.name, *inputs[start : start + FILES_AT_ONCE]]
        if subprocess.run(command, env=environment, capture_output=True, check=False).returncode:
            fuzzers.fail(f"{target.name} fails on one of its inputs")


def lines_reached(targets: list[Target], scratch: Path) -> Lines:
    merged = scratch / "merged.profdata"
    counts = scratch.glob("*.profraw")
    subprocess.run([llvm_tool("llvm-profdata"), "merge", "-o", merged, *counts], check=True)
    programs = [f"--object={BUILD / 'debug' / target.name}" for target in targets]
    export = [llvm_tool("llvm-cov"), "export", "--format=lcov", f"--instr-profile={merged}"]
    records = subprocess.check_output([*export, *programs, "--sources", ROOT / "src"], text=True)
    return {
        str(Path(file).relative_to(ROOT)): {
            int(line): count != "0" for line, count in re.findall(r"DA:(\d+),(\d+)", record)
        }
        for file, record in re.findall(r"SF:(.*)\n((?:.*\n)*?)end_of_record", records)
    }


def part_of(file: str) -> str | None:
    if in_format := re.match(r"src/volume/format/(\w+)/", file):
        part = "repair" if "/repair/" in file else "all but repair"
        return f"`src/volume/format/{in_format[1]}`, {part}"
    return "`src/volume/repair`" if file.startswith("src/volume/repair/") else None


def table(lines: Lines) -> str:
    parts: dict[str, list[bool]] = defaultdict(list)
    for file, reached in lines.items():
        if part := part_of(file):
            parts[part] += reached.values()
    rows = [
        [part, f"{len(it):,}", f"{sum(it) / len(it):.1%}"] for part, it in sorted(parts.items())
    ]
    return fuzzers.markdown(["Code", "Lines", "Reached"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--state", type=Path, default=ROOT / "fuzz", help="of the campaign [fuzz/]")
    parser.add_argument("--missed", action="store_true", help="also list the lines not reached")
    arguments = parser.parse_args()
    targets = fuzzers.all_targets()
    build()
    with tempfile.TemporaryDirectory() as scratch:
        for target in targets:
            replay(target, arguments.state, Path(scratch))
        lines = lines_reached(targets, Path(scratch))
    print(table(lines), end="")
    for file in filter(part_of, lines if arguments.missed else []):
        if missed := [str(line) for line, is_reached in lines[file].items() if not is_reached]:
            print(f"{file}: {' '.join(missed)}")


if __name__ == "__main__":
    main()
