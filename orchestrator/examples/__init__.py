"""The bundled studies. Each is a folder that holds NAME.toml and the files that it names."""

from pathlib import Path

from estimators.errors import InputError, suggestion
from orchestrator.output_files import write_whole

_HOME = Path(__file__).parent


def descriptions() -> dict[str, str]:
    """Each example's name, with the comment on the first line of its study file."""
    studies = sorted(_HOME.glob("*/*.toml"), key=lambda path: path.stem)
    return {path.stem: path.read_text("utf-8").splitlines()[0].lstrip("# ") for path in studies}


def files_of(name: str) -> list[Path]:
    if name not in (names := descriptions()):
        raise InputError(f"There is no example {name!r}. {suggestion(name, names)}")
    study = next(_HOME.glob(f"*/{name}.toml"))
    return [
        study,
        *sorted(p for p in study.parent.iterdir() if p.is_file() and p.suffix != ".toml"),
    ]


def copy_example(name: str, folder: Path) -> list[Path]:
    """Copy the files out, the study file first. One that the user has changed is never replaced."""
    copies = {folder / file.name: file.read_bytes() for file in files_of(name)}
    try:
        for copy, content in copies.items():
            if copy.exists() and copy.read_bytes() != content:
                raise InputError(
                    f"{copy} exists and differs. Move it, or choose a folder with --to."
                )
        folder.mkdir(parents=True, exist_ok=True)
        for copy, content in copies.items():
            if not copy.exists():
                write_whole(copy, content)
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Choose another --to."
        ) from None
    return list(copies)
