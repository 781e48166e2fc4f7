"""Options that many commands share, added to a command by a decorator."""

import functools
import inspect
import logging
import sys
import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from estimators.errors import InputError

if TYPE_CHECKING:
    from orchestrator.rendering.display_names import Renaming
    from results_store.run import Run

Command = Callable[..., Any]
Format = Literal["table", "csv", "json", "markdown", "latex"]
FormatOption = Annotated[Format, typer.Option("--format", help="How to print the table.")]
ColumnsOption = Annotated[
    str | None, typer.Option("--columns", metavar="A,B", help="Show only these measures.")
]
WideOption = Annotated[
    str | None, typer.Option("--wide", metavar="A,B", help="Make these keys' values into columns.")
]
WhereOption = Annotated[
    str | None, typer.Option("--where", metavar="SQL", help='Show only such rows: "n = 20".')
]
OverOption = Annotated[
    str | None,
    typer.Option("--over", metavar="A,B", help="Average over these parameters, or over all."),
]
RenameOption = Annotated[
    list[str] | None,
    typer.Option("--rename", metavar="OLD=NEW", help='Change a name: "rmse=RMSE". Repeatable.'),
]
RunArgument = Annotated[str, typer.Argument(metavar="RUN", help="A run's folder or s3:// address.")]


def by_option(text: str, panel: str | None = None) -> Any:
    """`--by`, which takes several columns, as A,B or by being repeated."""
    return option("--by", "COLUMNS", text, panel)


def option(flag: str, metavar: str | None, text: str, panel: str | None = None) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel)


def _reading(flag: str, value_type: Any, metavar: str, text: str) -> Any:
    return Annotated[value_type | None, option(flag, metavar, text, "Reading the file")]


_FILE = Annotated[str, typer.Argument(metavar="FILE", help="A table; - for standard input.")]
_SHAPING = {
    "columns": ColumnsOption,
    "wide": WideOption,
    "where": WhereOption,
    "rename": RenameOption,
    "over": OverOption,
}
_READING = {
    "sheet": _reading("--sheet", str, "NAME", "The sheet of a workbook, by name or number."),
    "encoding": _reading("--encoding", str, "NAME", "Such as utf-8, cp1252 or shift-jis."),
    "delimiter": _reading("--delimiter", str, "MARK", "Between columns: a mark, tab or space."),
    "decimal": _reading("--decimal", str, "MARK", "The decimal mark: a point or a comma."),
    "dates": _reading("--dates", str, "ORDER", "The order in a date like 01/02/2024: dmy or mdy."),
    "header": _reading("--header", int, "LINE", "The line that holds the headers; 0 for none."),
    "na_values": _reading("--na-values", str, "A,B", "Codes for a missing value, such as 999."),
    "keep": _reading("--keep", str, "SQL", 'Use only the rows that meet this: "year = 2021".'),
}


def names(text: str | None) -> list[str]:
    """The names in an option written A,B,C."""
    return [name.strip() for name in (text or "").split(",") if name.strip()]


def renaming_of(pairs: list[str] | None, format: Format) -> "Renaming":
    from orchestrator.rendering.display_names import Renaming

    if pairs and format in ("csv", "json"):
        raise InputError(
            f"--format {format} keeps the names that programs know. Leave out --rename, or use "
            "AS in `mcstudy query`."
        )
    return Renaming(pairs or ())


def print_table(
    frame: Any,
    format: Format,
    columns: str | None = None,
    wide: str | None = None,
    where: str | None = None,
    rename: list[str] | None = None,
    over: str | None = None,
) -> None:
    from orchestrator.rendering import render

    renaming = renaming_of(rename, format)
    if where is not None:
        from orchestrator.rendering.row_filter import filtered

        frame = filtered(frame, where)
    chosen, parameters = names(columns) or None, []
    if over is not None:
        from orchestrator.rendering.averaging import averaged, chosen_parameters

        parameters = chosen_parameters(frame, names(over))
        frame, notes = averaged(frame, parameters, chosen)
        for note in notes:
            logging.getLogger("mcstudy").warning(note)
    text = render(frame, format, columns=chosen, wide=names(wide), rename=renaming, over=parameters)
    sys.stdout.write(text)
    sys.stdout.flush()
    renaming.warn_of_unused("the table")


def print_main_table(
    run: "Run",
    format: Format,
    columns: str | None,
    wide: str | None = None,
    where: str | None = None,
    rename: list[str] | None = None,
    over: str | None = None,
) -> str:
    """Print what a run ends with, and return that table's name."""
    from orchestrator.rendering.headline import headline
    from results_store.run import main_name

    name = main_name(run)
    if format == "table" and {columns, wide, where, over} == {None} and not rename:
        sys.stdout.write(headline(run))
        sys.stdout.flush()
        return name
    if not {*names(columns)} <= {*run.table(name).columns}:
        name = run.tables[0]
    print_table(run.table(name), format, columns, wide, where, rename, over)
    return name


def print_list(about: dict[str, str], noun: str, format: Format) -> None:
    """Names, each with a line about it."""
    if format == "table":
        width = max(map(len, about)) + 2
        for name, text in about.items():
            print(textwrap.fill(f"{name:<{width}}{text}", 80, subsequent_indent=" " * width))
    else:
        import polars as pl

        print_table(pl.DataFrame({noun: list(about), "about": list(about.values())}), format)


def prints_table(command: Command) -> Command:
    """Print the polars DataFrame that a command returns, and add the options for that."""

    @functools.wraps(command)
    def printing(*, format: Format, **given: Any) -> None:
        shape = {name: given.pop(name) for name in _SHAPING}
        print_table(command(**given), format, **shape)

    added = [_keyword("format", FormatOption, "table")]
    added += [_keyword(name, annotation, None) for name, annotation in _SHAPING.items()]
    return _signed(printing, [*inspect.signature(command).parameters.values(), *added])


def reads_sheet(command: Command) -> Command:
    """Give a command a `Sheet` as its first argument, from FILE and the options for reading it."""

    @functools.wraps(command)
    def reading(*, file: str, **given: Any) -> Any:
        from orchestrator.data_files import ReadOptions
        from orchestrator.data_files.gis_tables import read_table

        options = ReadOptions(**{name: given.pop(name) for name in _READING})
        return command(read_table(file, options), **given)

    own = list(inspect.signature(command).parameters.values())[1:]
    added = [_keyword(name, annotation, None) for name, annotation in _READING.items()]
    return _signed(reading, [_keyword("file", _FILE, inspect.Parameter.empty), *own, *added])


def _keyword(name: str, annotation: Any, default: Any) -> inspect.Parameter:
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, annotation=annotation, default=default
    )


def _signed(command: Any, parameters: list[inspect.Parameter]) -> Command:
    # typer reads a command's options from its signature and its annotations.
    command.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in parameters])
    command.__annotations__ = {p.name: p.annotation for p in parameters}
    del command.__wrapped__
    return command
