"""`python -m mcstudy` is the command `mcstudy`."""

import sys
from pathlib import Path

# Python looks in the current folder first, where a user may have an estimators.py of their own.
if sys.path and Path(sys.path[0]).resolve() == Path.cwd() != Path(__file__).resolve().parents[1]:
    del sys.path[0]

from orchestrator.cli.app import main

main()
