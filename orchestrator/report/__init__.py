"""A run's answer, plots and tables: as one HTML file, or as matplotlib figures."""

import logging
import os
from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from estimators.errors import InputError
from orchestrator.output_files import write_whole
from orchestrator.report.contents import Contents, read_contents
from orchestrator.report.drawing import whole_figure
from orchestrator.report.page import page
from results_store.run import Run, open_run
from results_store.storage import StorageError, open_storage

__all__ = ["figures", "report"]

_NAME = "report.html"


def report(run: str | os.PathLike[str] | Run, out: str | os.PathLike[str] | None = None) -> str:
    """Write a run's answer, plots and tables to one HTML file, which opens offline.

    Parameters
    ----------
    run : path or Run
        The run's folder or ``s3://`` address, or an open run. It need not be finished.
    out : path, optional
        The file to write, on this machine. The default is ``report.html`` in the run.

    Returns
    -------
    str
        Where the file is.

    Raises
    ------
    InputError
        If `run` is not a run, or `out` cannot be written.

    Examples
    --------
    >>> import mcstudy
    >>> from pathlib import Path
    >>> study = {"kind": "sampling", "seed": 1, "replicates": 100}
    >>> study["parameters"] = {"means": [1, 4], "units": 20}
    >>> run = mcstudy.run(study, "runs/designs", serial=True)
    >>> Path(mcstudy.report(run)).name
    'report.html'
    """
    run = run if isinstance(run, Run) else open_run(run)
    return write_page(run, read_contents(run), out)


def write_page(run: Run, contents: Contents, out: str | os.PathLike[str] | None) -> str:
    content = page(contents).encode()
    if out is None:
        try:
            open_storage(run.path).write(_NAME, content)
        except StorageError as error:
            raise StorageError(f"{error} Write the report elsewhere with --out FILE.") from error
        return f"{run.path}/{_NAME}"
    if "://" in os.fspath(out):
        raise InputError(f"--out {out} must be a file on this machine, such as report.html.")
    file = Path(out).expanduser()
    try:
        file = file / _NAME if file.is_dir() else file
        file.parent.mkdir(parents=True, exist_ok=True)
        write_whole(file, content)
    except OSError as error:
        raise InputError(f"Cannot write {file}: {error.strerror}. Choose another --out.") from None
    return str(file.resolve())


def figures(run: str | os.PathLike[str] | Run) -> dict[str, Figure]:
    """Draw the plots of a run's report as matplotlib figures, to edit and save.

    The figures have no captions. If one leaves out some cells or methods, a warning says so.

    Parameters
    ----------
    run : path or Run
        The run's folder or ``s3://`` address, or an open run.

    Returns
    -------
    dict of str to matplotlib.figure.Figure
        The plots by name, in the report's order. pyplot does not manage them, so use a figure's
        own `savefig`, and not ``plt.savefig`` or ``plt.show``.

    Examples
    --------
    >>> import mcstudy
    >>> study = {"kind": "sampling", "seed": 1, "replicates": 100}
    >>> study["parameters"] = {"means": [1, 4], "units": 20}
    >>> run = mcstudy.run(study, "runs/designs", serial=True)
    >>> figure = mcstudy.figures(run)["rmse"]
    >>> figure.axes[0].set_ylabel("Root mean square error").get_text()
    'Root mean square error'
    >>> figure.savefig("rmse.pdf")
    """
    return drawn(read_contents(run if isinstance(run, Run) else open_run(run)))


def drawn(contents: Contents, rename: Callable[[str], str] = str) -> dict[str, Figure]:
    """The figures, with a warning for whatever their captions would have said is left out."""
    lacking: dict[str, list[str]] = {}
    for plot in contents.findings.plots:
        for sentence in plot.left_out:
            lacking.setdefault(sentence, []).append(plot.name)
    gaps = [f"{', '.join(names)}: {sentence}" for sentence, names in lacking.items()]
    for note in [*contents.findings.notes, *gaps]:
        logging.getLogger("mcstudy").warning(note)
    return {plot.name: whole_figure(plot, rename) for plot in contents.findings.plots}
