#!/usr/bin/env python3
"""Runs a fuzzing campaign, and prints a summary in Markdown.

Each target starts from corpus/ and from what earlier campaigns kept. Afterwards its corpus is
minimised and kept in STATE/corpus/, and any find is minimised into STATE/artifacts/.

Exit status: 0 nothing found, 1 a find, 2 could not run.
"""

import argparse
import math
import os
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path

import fuzzers
from fuzzers import Fuzzer, Outcome, Programs, Target

SECONDS_TO_MINIMISE_A_CRASH = 15


@dataclass
class Result:
    target: Target
    outcome: Outcome
    kept: int
    log: Path
    find: Path | None


@dataclass
class Campaign:
    programs: Programs
    state: Path
    seconds_each: int
    minimise: bool
    seed: int | None

    def run(self, target: Target) -> Result:
        corpus = self.state / "corpus" / target.name
        corpus.mkdir(parents=True, exist_ok=True)
        log = self.state / "artifacts" / target.name / "fuzzer.log"
        with tempfile.TemporaryDirectory() as seeds:
            fuzzers.write_seeds(target.seeds(), Path(seeds))
            arguments = [f"-max_total_time={self.seconds_each}", str(corpus), seeds]
            if self.seed is not None:
                # A schedule that goes by the clock would make each run different.
                arguments[:0] = [f"-seed={self.seed}", "-entropic_scale_per_exec_time=0"]
            outcome = Fuzzer(self.programs, target, arguments, log).wait()
        find = fuzzers.written_input(log) if outcome.failed else None
        if self.minimise:
            self.minimise_corpus(target, corpus, log.with_name("merge.log"))
            find = self.minimised_find(target, find) if find else None
        print(f"{target.name}: {'FOUND a fault' if outcome.failed else 'ok'}", file=sys.stderr)
        return Result(target, outcome, len(list(corpus.iterdir())), log, find)

    def minimise_corpus(self, target: Target, corpus: Path, log: Path) -> None:
        """Keeps the fewest inputs with the same coverage, or all of them if that fails."""
        with tempfile.TemporaryDirectory(dir=corpus.parent) as scratch:
            merged = Path(scratch, "merged")
            merged.mkdir()
            arguments = ["-merge=1", str(merged), str(corpus)]
            if not Fuzzer(self.programs, target, arguments, log).wait().failed:
                corpus.rename(Path(scratch, "old"))
                merged.rename(corpus)

    def minimised_find(self, target: Target, find: Path) -> Path:
        """A smaller input that also crashes, stored beside `find`; failing that, `find`."""
        if not find.name.startswith("crash"):
            return find
        smaller = find.with_name(f"minimised-{find.name}")
        arguments = ["-minimize_crash=1", f"-max_total_time={SECONDS_TO_MINIMISE_A_CRASH}"]
        # libFuzzer aborts if it is to minimise with a length limit set.
        arguments += ["-max_len=0", f"-exact_artifact_path={smaller}", str(find)]
        Fuzzer(self.programs, target, arguments, find.with_name("minimise.log")).wait()
        if not smaller.exists():
            return find
        replay = Fuzzer(self.programs, target, [str(smaller)], find.with_name("replay.log"))
        return smaller if replay.wait().failed else find


def row(result: Result) -> list[str]:
    outcome = result.outcome
    numbers = [outcome.rate(), outcome.executions, result.kept, int(outcome.failed)]
    return [f"`{result.target.name}`", *(f"{number:,}" for number in numbers)]


def summary(campaign: Campaign, sanitizer: str, results: list[Result]) -> str:
    text = f"{campaign.seconds_each} s for each target; sanitizer: {sanitizer}\n\n"
    header = ["Target", "Executions a second", "Runs", "Inputs kept", "Finds"]
    text += fuzzers.markdown(header, [row(result) for result in results])
    for result in (result for result in results if result.outcome.failed):
        text += f"\n`{result.target.name}` failed; its log is {result.log}\n\n"
        text += f"    {fuzzers.reason(result.log)}\n"
        if result.find:
            text += f"    replay: {campaign.programs.of(result.target)} {result.find}\n"
    return text


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("patterns", nargs="*", metavar="TARGET", help="a name or a glob [all]")
    budget = parser.add_mutually_exclusive_group()
    budget.add_argument("--time", type=positive, default=600, help="seconds to fuzz in all [600]")
    budget.add_argument("--each", type=positive, help="seconds to fuzz each target")
    parser.add_argument(
        "--jobs", type=positive, default=os.cpu_count(), help="targets at once [one a core]"
    )
    parser.add_argument("--sanitizer", choices=["address", "none"], default="none", help="[none]")
    parser.add_argument("--seed", type=positive, help="libFuzzer's seed [a new one each run]")
    parser.add_argument("--state", type=Path, default=fuzzers.ROOT / "fuzz", help="[fuzz/]")
    parser.add_argument("--no-minimise", action="store_true", help="keep inputs as they are")
    return parser.parse_args()


def select(patterns: list[str]) -> list[Target]:
    targets = fuzzers.all_targets()
    for pattern in patterns:
        if not any(fnmatch(target.name, pattern) for target in targets):
            names = ", ".join(target.name for target in targets)
            fuzzers.fail(f"no target matches {pattern}; there are {names}")
    return [it for it in targets if any(fnmatch(it.name, glob) for glob in patterns or ["*"])]


def main() -> int:
    arguments = parse_arguments()
    targets = select(arguments.patterns)
    sanitizer = arguments.sanitizer
    rounds = math.ceil(len(targets) / arguments.jobs)
    campaign = Campaign(
        programs=fuzzers.build(targets, sanitizer),
        state=arguments.state.resolve(),
        seed=arguments.seed,
        seconds_each=arguments.each or max(1, arguments.time // rounds),
        minimise=not arguments.no_minimise,
    )
    with ThreadPoolExecutor(arguments.jobs) as pool:
        results = list(pool.map(campaign.run, targets))
    print(summary(campaign, sanitizer, results), end="")
    return int(any(result.outcome.failed for result in results))


if __name__ == "__main__":
    sys.exit(main())
