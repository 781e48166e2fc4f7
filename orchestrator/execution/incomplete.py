"""The error behind exit code 3."""


class Incomplete(RuntimeError):
    """The run had to stop. Nothing finished is lost, and the same command goes on from there."""
