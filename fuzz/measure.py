#!/usr/bin/env python3
"""Measures how well the fuzzers work, and prints Markdown. Linux only.

rules   which error rules the mutation and the raw targets trigger
faults  how soon the mutation targets find a guard that has been taken out

Every run starts from the clean images alone. Times are processor time.
Exit status: 0, or 1 if a mutation target misses a rule or a fault.
"""

import argparse
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import fuzzers
from fuzzers import ROOT, Fuzzer, Outcome, Programs, Target

FORMATS = ["esromfs", "embfs", "nicefs"]
POLL_SECONDS = 0.5
# Two rules are only looked for with an option. Each image is checked without it as well.
RULE_OPTIONS = {"embfs": ["--magic", "0x4D45"], "nicefs": ["--boot"]}


@dataclass
class Fault:
    format: str
    what: str
    file: str
    guard: str
    replacement: str


FAULTS = [
    Fault(
        "esromfs",
        "the check that a directory's count lies inside the image",
        "src/volume/format/esromfs/read.rs",
        "address.saturating_add(COUNT.width) > bound",
        "false",
    ),
    Fault(
        "embfs",
        "the check that a file's sectors lie inside the image",
        "src/volume/format/embfs/read.rs",
        "inode.sectors().iter().all(|lba| lba.0 < self.image_sectors)",
        "true",
    ),
    Fault(
        "nicefs",
        "the guard against a chain that loops",
        "src/volume/format/nicefs/chained/read.rs",
        ".map(|first| if first == owner { End::Cycle(block) } else { End::Shared(block) })",
        ".filter(|&first| first != owner).map(|_| End::Shared(block))",
    ),
]


class Trial:
    """A fuzzer that starts from the clean images of its format, in a scratch directory."""

    def __init__(self, programs: Programs, target: Target, scratch: Path, seed: int) -> None:
        self.found = scratch / "found"
        self.found.mkdir()
        clean = fuzzers.CORPUS / str(target.format) / "clean"
        # An input that is replaced by a shorter one could vanish before it is checked.
        arguments = [f"-seed={seed}", "-reduce_inputs=0", str(self.found), str(clean)]
        self.fuzzer = Fuzzer(programs, target, arguments, scratch / "fuzzer.log")

    def status(self) -> list[str]:
        """The fields of proc_pid_stat(5), from the state on."""
        return Path(f"/proc/{self.fuzzer.process.pid}/stat").read_text().rpartition(")")[2].split()

    def cpu_seconds(self) -> float:
        user, system = self.status()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    def goes_on(self, limit: int) -> bool:
        time.sleep(POLL_SECONDS)
        return self.status()[0] != "Z" and self.cpu_seconds() < limit

    def stop(self) -> Outcome:
        os.kill(self.fuzzer.process.pid, signal.SIGINT)
        return self.fuzzer.wait()

    def has_find(self) -> bool:
        return b"Test unit written to" in self.fuzzer.log.read_bytes()


def error_rules(fsvet: Path, format: str) -> set[str]:
    listed = subprocess.run([fsvet, "explain"], capture_output=True, text=True, check=True)
    rows = [line.split() for line in listed.stdout.splitlines() if line.strip()]
    rules = {row[0] for row in rows if row[0].startswith(f"{format}.") and row[1] == "error"}
    # These are about a dump, and not about the bytes of a file system.
    return rules - {f"{format}.damaged-wrapper", f"{format}.unknown-bytes"}


def rules_reported(fsvet: Path, format: str, images: set[Path]) -> set[str]:
    rules: set[str] = set()
    for options in {(), tuple(RULE_OPTIONS.get(format, []))} if images else set():
        command = [fsvet, "fsck", "--json", "-t", format, *options, *images]
        for line in subprocess.run(command, capture_output=True).stdout.splitlines():
            rules.update(finding["rule"] for finding in json.loads(line)["findings"])
    return rules


def rules_row(programs: Programs, target: Target, arguments: argparse.Namespace) -> list[str]:
    """Checks what the fuzzer keeps, until every rule has been reported or the time is up."""
    format = str(target.format)
    wanted = error_rules(arguments.fsvet, format)
    missing, checked, last_new, goes_on = set(wanted), set[Path](), 0.0, True
    with tempfile.TemporaryDirectory() as scratch:
        trial = Trial(programs, target, Path(scratch), arguments.seed)
        while missing and goes_on:
            goes_on = trial.goes_on(arguments.seconds)
            images, now = set(trial.found.iterdir()) - checked, trial.cpu_seconds()
            checked |= images
            if new := missing & rules_reported(arguments.fsvet, format, images):
                missing, last_new = missing - new, now
        trial.stop()
        if trial.has_find():
            fuzzers.fail(f"{target.name} has a find: {fuzzers.reason(trial.fuzzer.log)}")
    names = ", ".join(f"`{rule.partition('.')[2]}`" for rule in sorted(missing))
    triggered = f"{len(wanted) - len(missing)} of {len(wanted)}"
    return [f"`{target.name}`", triggered, f"{last_new:.1f} s", names or "none"]


def measure_rules(arguments: argparse.Namespace) -> bool:
    if not arguments.fsvet.exists():
        fuzzers.fail(f"{arguments.fsvet} is missing; run `cargo build --release`")
    targets = [Target(f"{format}_{kind}") for format in FORMATS for kind in ("mutate", "raw")]
    programs = fuzzers.build(targets, "none")
    with ThreadPoolExecutor() as pool:
        rows = list(pool.map(lambda target: rules_row(programs, target, arguments), targets))
    print(fuzzers.markdown(["Target", "Error rules", "The last after", "Missed"], rows), end="")
    return all(row[-1] == "none" for row, it in zip(rows, targets) if it.kind == "mutate")


def copy_with_faults(copy: Path) -> None:
    """Copies the crate, with the dependencies that are built already, and takes the guards out."""
    unwanted = shutil.ignore_patterns(".git", "corpus", "artifacts", "target")
    shutil.copytree(ROOT, copy, ignore=unwanted)
    built = Path("fuzz/target/none")
    if (ROOT / built).exists():
        shutil.copytree(ROOT / built, copy / built)
    for fault in FAULTS:
        source = (copy / fault.file).read_text()
        if source.count(fault.guard) != 1:
            fuzzers.fail(f"{fault.file} has changed; tell FAULTS where {fault.what} is now")
        (copy / fault.file).write_text(source.replace(fault.guard, fault.replacement))


def fault_row(programs: Programs, fault: Fault, arguments: argparse.Namespace) -> list[str]:
    target = Target(f"{fault.format}_mutate")
    with tempfile.TemporaryDirectory() as scratch:
        trial = Trial(programs, target, Path(scratch), arguments.seed)
        while trial.goes_on(arguments.seconds):
            pass
        outcome = trial.stop()
        found = f"{outcome.cpu_seconds:.2f} s" if trial.has_find() else "never"
    return [f"`{target.name}`", fault.what, f"{outcome.executions:,}", found]


def measure_faults(arguments: argparse.Namespace) -> bool:
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch, "fsvet")
        copy_with_faults(copy)
        programs = fuzzers.build([Target(f"{it.format}_mutate") for it in FAULTS], "none", copy)
        rows = [fault_row(programs, fault, arguments) for fault in FAULTS]
    print(fuzzers.markdown(["Target", "Taken out", "Runs", "Found after"], rows), end="")
    return all(row[-1] != "never" for row in rows)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("what", choices=["rules", "faults"])
    parser.add_argument("--seconds", type=int, default=60, help="for each target [60]")
    parser.add_argument("--seed", type=int, default=1, help="libFuzzer's seed [1]")
    parser.add_argument("--fsvet", type=Path, default=ROOT / "target/release/fsvet")
    arguments = parser.parse_args()
    measure = measure_rules if arguments.what == "rules" else measure_faults
    return 0 if measure(arguments) else 1


if __name__ == "__main__":
    sys.exit(main())
