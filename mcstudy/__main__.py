"""`python -m mcstudy` is the command `mcstudy`."""

import sys
from pathlib import Path

# Take the current folder off the path, so that a user's own estimators.py cannot hide ours.
if sys.path and Path(sys.path[0]).resolve() == Path.cwd() != Path(__file__).resolve().parents[1]:
    del sys.path[0]

from orchestrator.cli.entry import main

main()
