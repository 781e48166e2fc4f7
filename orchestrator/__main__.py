"""`python -m orchestrator` is the command `mcstudy`, as `python -m mcstudy` is."""

from orchestrator.cli.entry import main

main()
