"""`python -m orchestrator` is `mcstudy`, for debuggers and for Ray Jobs."""

from orchestrator.cli.app import main

main()
