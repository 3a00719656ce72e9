#!/usr/bin/env python3
"""Measures how well the fuzzers work, and prints Markdown. Linux only.

rules   which error rules the mutation and the raw targets trigger
faults  how soon each kind of feedback finds the faults of faults.toml

A target that takes images starts from the clean ones alone. Times are processor time.
Exit status: 0, or 1 if a mutation target misses a rule.
"""

import argparse
import json
import math
import os
import re
import shutil
import signal
import statistics
import subprocess
import sys
import tempfile
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import fuzzers
from fuzzers import ROOT, Feedback, Fuzzer, Outcome, Programs, Target

FORMATS = ["esromfs", "embfs", "nicefs"]
POLL_SECONDS = 0.1
# Two rules are only looked for with an option. Each image is checked without it as well.
RULE_OPTIONS = {"embfs": ["--magic", "0x4D45"], "nicefs": ["--boot"]}


# In the copy with the faults, this variable holds the number of the one that is switched on.
SWITCH = "PLANTED_FAULT"
SWITCH_CODE = f"""
fn planted(fault: usize) -> bool {{
    static ON: std::sync::LazyLock<Option<usize>> =
        std::sync::LazyLock::new(|| std::env::var("{SWITCH}").ok()?.parse().ok());
    *ON == Some(fault)
}}
"""


@dataclass
class Fault:
    number: int
    target: str
    what: str
    file: str
    right: str
    wrong: str
    after: str = ""

    def plant(self, root: Path) -> None:
        def loosely(code: str) -> str:
            return r"\s*".join(map(re.escape, code.split()))

        file = root / "src/volume" / self.file
        place = rf"({loosely(self.after)}\s*){loosely(self.right)}"
        both = f"(if crate::planted({self.number}) {{ {self.wrong} }} else {{ {self.right} }})"
        planted, count = re.subn(place, lambda found: found[1] + both, file.read_text())
        if count != 1:
            fuzzers.fail(f"{self.file} has {count} places for the fault: {self.what}")
        file.write_text(planted)


class Trial:
    """A fuzzer that starts from little, in a scratch directory."""

    def __init__(
        self, programs: Programs, target: Target, scratch: Path, seed: int, fault: int | None = None
    ) -> None:
        self.found = scratch / "found"
        self.found.mkdir()
        seeds = fuzzers.CORPUS / str(target.format) / "clean"
        if target.kind not in ("raw", "mutate"):
            fuzzers.write_seeds(target.seeds(), seeds := scratch / "seeds")
        arguments = [f"-seed={seed}", str(self.found), str(seeds)]
        if fault is None:
            # An input that is replaced by a shorter one could vanish before it is checked.
            arguments.insert(0, "-reduce_inputs=0")
        log = scratch / "fuzzer.log"
        self.fuzzer = Fuzzer(programs, target, arguments, log, {SWITCH: str(fault)})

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
        # libFuzzer can hang in its handler for a gentler signal.
        os.kill(self.fuzzer.process.pid, signal.SIGKILL)
        return self.fuzzer.wait()


def error_rules(fsvet: Path, format: str) -> set[str]:
    listed = subprocess.run([fsvet, "explain"], capture_output=True, text=True, check=True)
    rows = [line.split() for line in listed.stdout.splitlines() if line.strip()]
    rules = {row[0] for row in rows if row[0].startswith(f"{format}.") and row[1] == "error"}
    # These are about a dump, and not about the bytes of a file system.
    return rules - {f"{format}.damaged-wrapper", f"{format}.unknown-bytes"}


def rules_reported(fsvet: Path, format: str, images: set[Path]) -> set[str]:
    rules: set[str] = set()
    for options in {(), tuple(RULE_OPTIONS.get(format, []))} if images else set():
        command = [str(fsvet), "fsck", "--json", "-t", format, *options, *map(str, images)]
        for line in subprocess.run(command, capture_output=True, check=False).stdout.splitlines():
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
        if fuzzers.written_input(trial.fuzzer.log):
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


def copy_with_faults(faults: list[Fault]) -> Path:
    """Plants the faults in a copy of the crate. What was built there before is kept."""
    copy = ROOT / "fuzz/target/faults"
    shutil.rmtree(copy / "src", ignore_errors=True)
    unwanted = shutil.ignore_patterns(".git", "corpus", "artifacts", "target")
    shutil.copytree(ROOT, copy, ignore=unwanted, dirs_exist_ok=True)
    for fault in faults:
        fault.plant(copy)
    with (copy / "src/lib.rs").open("a") as library:
        library.write(SWITCH_CODE)
    return copy


def seconds_to_find(programs: Programs, fault: Fault, seed: int, limit: int) -> float:
    target = Target(fault.target)
    with tempfile.TemporaryDirectory() as scratch:
        trial = Trial(programs, target, Path(scratch), seed, fault.number)
        while trial.goes_on(limit):
            pass
        outcome = trial.stop()
        find = fuzzers.written_input(trial.fuzzer.log)
        if find is None:
            return math.inf
        replay = Fuzzer(programs, target, [str(find)], Path(scratch, "replay.log"))
        if replay.wait().failed:
            kept = shutil.copy(find, ROOT / "fuzz/target")
            print(f"{target.name} fails without any fault, on {kept}", file=sys.stderr)
            return math.inf
    return outcome.cpu_seconds


def measure_faults(arguments: argparse.Namespace) -> bool:
    listed = tomllib.loads((ROOT / "fuzz/faults.toml").read_text())["fault"]
    faults = [Fault(number, **fields) for number, fields in enumerate(listed)]
    copy = copy_with_faults(faults)
    targets = [Target(name) for name in sorted({fault.target for fault in faults})]
    builds = [fuzzers.build(targets, "none", feedback, copy) for feedback in Feedback]
    seeds, limit = range(arguments.seed, arguments.seed + arguments.runs), arguments.seconds

    def runs(fault: Fault) -> list[list[float]]:
        return [[seconds_to_find(it, fault, seed, limit) for seed in seeds] for it in builds]

    def shown(seconds: float) -> str:
        return f"{seconds:.2f} s" if seconds < math.inf else "missed"

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        times = list(pool.map(runs, faults))
    rows = [
        [f"`{fault.target}`", fault.what, *(shown(statistics.median(it)) for it in by_build)]
        for fault, by_build in zip(faults, times, strict=True)
    ]
    columns = [[seconds for it in build for seconds in it] for build in zip(*times, strict=True)]
    found = [f"{sum(it < math.inf for it in column)} of {len(column)}" for column in columns]
    means = [statistics.geometric_mean(min(it, limit) for it in column) for column in columns]
    rows.append(["All", "runs that find their fault", *found])
    rows.append(["All", f"geometric mean, with {limit} s for a miss", *map(shown, means)])
    print(fuzzers.markdown(["Target", "Fault", *(it.value for it in Feedback)], rows), end="")
    return True


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("what", choices=["rules", "faults"])
    parser.add_argument("--seconds", type=int, default=60, help="for each run [60]")
    parser.add_argument("--runs", type=int, default=3, help="for each fault and feedback [3]")
    parser.add_argument("--seed", type=int, default=1, help="libFuzzer's seed [1]")
    parser.add_argument("--fsvet", type=Path, default=ROOT / "target/release/fsvet")
    arguments = parser.parse_args()
    measure = measure_rules if arguments.what == "rules" else measure_faults
    return 0 if measure(arguments) else 1


if __name__ == "__main__":
    sys.exit(main())
