#!/usr/bin/env python3
"""Builds every target into a directory, with the seeds and options that ClusterFuzzLite reads."""

import argparse
import shutil
from pathlib import Path
from zipfile import ZipFile

import fuzzers


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--sanitizer", default="address")
    arguments = parser.parse_args()
    targets = fuzzers.all_targets()
    programs = fuzzers.build(targets, arguments.sanitizer)
    for target in targets:
        shutil.copy(programs.of(target), arguments.out)
        settings = target.options(arguments.sanitizer)
        options = "".join(f"{name} = {value}\n" for name, value in settings.items())
        (arguments.out / f"{target.name}.options").write_text(f"[libfuzzer]\n{options}")
        with ZipFile(arguments.out / f"{target.name}_seed_corpus.zip", "w") as archive:
            for index, seed in enumerate(target.seeds()):
                archive.writestr(f"seed-{index}", seed)


if __name__ == "__main__":
    main()
