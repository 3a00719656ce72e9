"""Builds, seeds and runs the fuzz targets. The scripts beside this one share it."""

import os
import random
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import NoReturn

ROOT = Path(__file__).resolve().parent.parent
CORPUS = ROOT / "corpus"
# Generated images have at most about 14 KB.
LONGEST_IMAGE = 16384
LONGEST_TEXT = 2048
RANDOM_SEEDS = 32
RANDOM_SEED_BYTES = 400
# An input of a few KB that takes this long, or this much, is a find.
TIMEOUT_SECONDS = 20
LARGEST_ALLOCATION_MB = 256
LONGEST_REASON = 400
SHARED_SEEDS = {"forms": "wrappers", "carving": "contents", "streams": "contents"}
FIND_KINDS = ("crash", "timeout", "oom", "leak")


class Feedback(Enum):
    """What tells the fuzzer that an input is new. README.md compares the two."""

    BLOCKS = "Blocks"
    EDGES = "Edges and hit counts"


@dataclass(frozen=True)
class Target:
    """A file in fuzz_targets/: FORMAT_KIND, or the name of a parser."""

    name: str

    @property
    def format(self) -> str | None:
        return self.name.split("_")[0] if "_" in self.name else None

    @property
    def kind(self) -> str:
        return self.name.split("_")[-1]

    def options(self, feedback: Feedback) -> dict[str, int]:
        counts_hits = feedback == Feedback.EDGES or self.kind not in ("mutate", "repair")
        searches = self.kind in ("raw", "repair", "wrappers")
        takes_images = self.kind in ("raw", "mutate", "guided", "wrappers", "forms", "streams")
        return {
            "max_len": LONGEST_IMAGE if takes_images else LONGEST_TEXT,
            # Where one input takes a hundred times as long as another, each gets a like share of
            # the time. Elsewhere that schedule takes longer over an input than the target does.
            "entropic": int(searches),
            "entropic_scale_per_exec_time": int(searches),
            # The field-aware mutator makes its own short rows; longer ones leave only wrecks.
            "mutate_depth": 1 if self.kind == "mutate" else 5,
            "use_counters": int(counts_hits),
            "timeout": TIMEOUT_SECONDS,
            "malloc_limit_mb": LARGEST_ALLOCATION_MB,
        }

    def seeds(self) -> list[bytes]:
        if self.format is None:
            return read_below(CORPUS / SHARED_SEEDS.get(self.name, self.name), "*")
        if self.kind in ("raw", "mutate", "guided"):
            return read_below(CORPUS / self.format, "*.img")
        # The others read their input as a string of choices, which is best begun at random.
        rng = random.Random(1)
        return [rng.randbytes(RANDOM_SEED_BYTES) for _ in range(RANDOM_SEEDS)]


def all_targets() -> list[Target]:
    return [Target(path.stem) for path in sorted((ROOT / "fuzz/fuzz_targets").glob("*.rs"))]


def read_below(directory: Path, pattern: str) -> list[bytes]:
    return [path.read_bytes() for path in sorted(directory.rglob(pattern)) if path.is_file()]


def write_seeds(seeds: list[bytes], directory: Path) -> None:
    directory.mkdir(parents=True, exist_ok=True)
    for index, seed in enumerate(seeds):
        (directory / f"seed-{index}").write_bytes(seed)


@dataclass(frozen=True)
class Programs:
    """Targets that have been built."""

    directory: Path
    feedback: Feedback

    def of(self, target: Target) -> Path:
        return self.directory / target.name


def build(
    targets: list[Target], sanitizer: str, feedback: Feedback | None = None, root: Path = ROOT
) -> Programs:
    """Builds `targets` in the tree at `root`."""
    if shutil.which("cargo-fuzz") is None:
        fail("cargo-fuzz is missing; run `cargo install cargo-fuzz`")
    feedback = feedback or (Feedback.BLOCKS if sanitizer == "none" else Feedback.EDGES)
    # Each kind of build has a directory, so that one does not undo another.
    directory = root / "fuzz/target" / f"{sanitizer}-{feedback.name.lower()}"
    command = ["cargo", "fuzz", "build", "-O", "--sanitizer", sanitizer]
    command += ["--target-dir", str(directory)]
    environment = dict(os.environ)
    if sanitizer == "none":
        command += ["--no-trace-compares", "--features", "mimalloc"]
    else:
        command += ["--debug-assertions"]
        # Stable Rust ships the sanitizers, but takes the flag for them only with this.
        environment["RUSTC_BOOTSTRAP"] = "1"
    if feedback == Feedback.BLOCKS:
        environment["RUSTFLAGS"] = "-Cllvm-args=-sanitizer-coverage-level=2"
    for selection in [[]] if targets == all_targets() else [[it.name] for it in targets]:
        if subprocess.call(command + selection, cwd=root, env=environment) != 0:
            fail("the fuzz targets do not build")
    return Programs(next(directory.glob(f"*/release/{targets[0].name}")).parent, feedback)


def fail(message: str) -> NoReturn:
    print(f"{Path(sys.argv[0]).name}: {message}", file=sys.stderr)
    sys.exit(2)


@dataclass
class Outcome:
    failed: bool
    executions: int
    cpu_seconds: float

    def rate(self) -> int:
        """Executions a second of processor time, which other load hardly changes."""
        return round(self.executions / self.cpu_seconds)


class Fuzzer:
    """One libFuzzer process. It writes its messages to `log`, and its finds beside that."""

    def __init__(
        self,
        programs: Programs,
        target: Target,
        arguments: list[str],
        log: Path,
        variables: dict[str, str] | None = None,
    ) -> None:
        log.parent.mkdir(parents=True, exist_ok=True)
        settings = target.options(programs.feedback)
        options = [f"-{name}={value}" for name, value in settings.items()]
        options += ["-print_final_stats=1", f"-artifact_prefix={log.parent}/"]
        # The leak checker needs ptrace, which many containers forbid.
        environment = {"ASAN_OPTIONS": "detect_leaks=0:detect_odr_violation=0", **os.environ}
        self.log = log
        with log.open("wb") as messages:
            self.process = subprocess.Popen(
                [programs.of(target), *options, *arguments],
                stdin=subprocess.DEVNULL,
                stdout=messages,
                stderr=messages,
                env=environment | (variables or {}),
            )

    def wait(self) -> Outcome:
        _, status, usage = os.wait4(self.process.pid, 0)
        self.process.returncode = os.waitstatus_to_exitcode(status)
        counts = re.findall(rb"number_of_executed_units: (\d+)", self.log.read_bytes())
        executions = int(counts[-1]) if counts else 0
        return Outcome(self.process.returncode != 0, executions, usage.ru_utime + usage.ru_stime)


def written_input(log: Path) -> Path | None:
    paths = re.findall(r"Test unit written to (.*)", log.read_text(errors="replace"))
    finds = [Path(path) for path in paths if Path(path).name.startswith(FIND_KINDS)]
    return finds[-1] if finds else None


def reason(log: Path) -> str:
    """The panic, or else the last thing that the fuzzer or the sanitizer said."""
    text = log.read_text(errors="replace")
    told = re.search(r"panicked at .*\n.*|SUMMARY: .*", text)
    return " ".join((told[0] if told else text[-LONGEST_REASON:]).split())[:LONGEST_REASON]


def markdown(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)
