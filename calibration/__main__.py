"""`python -m calibration [NAME ...]`: run the studies, and rewrite the calibration page."""

import argparse
import sys
import time
from pathlib import Path

from calibration import page
from calibration.judging import judged, measure

FOLDER = Path(__file__).parent


def main(
    arguments: list[str] | None = None,
    folder: Path = FOLDER,
    document: Path = FOLDER.parent / "docs/evidence/calibration.md",
) -> int:
    studies = {file.stem: file for file in sorted(folder.glob("*.toml"))}
    parser = argparse.ArgumentParser("python -m calibration", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of: {', '.join(studies)}")
    parser.add_argument("--serial", action="store_true", help="use one process and no Ray")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--short", action="store_true", help="run a tenth, and write nothing")
    mode.add_argument("--recorded", action="store_true", help="run nothing: use the last results")
    asked = parser.parse_args(arguments)
    for name in set(asked.names) - set(studies):
        parser.error(f"there is no study {name!r}. Choose from: {', '.join(studies)}.")

    failing = 0
    for study in (studies[name] for name in asked.names or studies):
        began = time.monotonic()
        if asked.recorded:
            if not study.with_suffix(".csv").exists():
                print(f"{study.name} has no results on record.", file=sys.stderr)
                failing += 1
                continue
            rows = page.recorded(study)
        else:
            rows = measure(study, short=asked.short, serial=asked.serial)
            if not asked.short:
                page.record(study, rows)
        print(f"{page.section(study, rows)}\n\n{study.name}: {time.monotonic() - began:.0f} s\n")
        failing += judged(rows).filter(verdict="FAILS").height if rows.height else 1
    if not asked.short:
        page.rewrite(document, list(studies.values()))
    if failing:
        print(f"Outside the band with no warning, or not measured: {failing}", file=sys.stderr)
    return int(failing > 0)


if __name__ == "__main__":
    sys.exit(main())
