"""An R process that stays open, so that a peer's rounds can alternate with ours."""

import shutil
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager

#: Gives the number that one line of R evaluates to.
Evaluate = Callable[[str], float]

_SERVE = """
seconds <- function(work) system.time(work)[["elapsed"]]
input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  capture.output(value <- eval(parse(text = line)))
  cat(format(as.numeric(value), digits = 15), "\\n")
  flush(stdout())
}
"""


@contextmanager
def r_session(package: str) -> Iterator[Evaluate | None]:
    """R with `package` loaded, or None where either is not installed.

    R's lines may call `seconds(work)`, which times an expression.
    """
    if not shutil.which("Rscript"):
        yield None
        return
    pipe = subprocess.PIPE
    with subprocess.Popen(["Rscript", "-e", _SERVE], stdin=pipe, stdout=pipe, text=True) as r:

        def evaluate(line: str) -> float:
            print(line.replace("\n", " "), file=r.stdin, flush=True)
            if not (answer := r.stdout.readline()):
                raise RuntimeError(f"R stopped at: {line}")
            return float(answer)

        yield evaluate if evaluate(f"suppressMessages(require({package}))") else None
