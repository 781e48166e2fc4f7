"""What travels with a job: the study, its data files and its module, and nothing else."""

import json
import zipfile
from pathlib import Path, PurePosixPath
from typing import Any

from estimators.errors import InputError
from orchestrator.study.resolution import Study

#: The job's folder is on its workers' import path, so the user's files go one level down.
_TOP = PurePosixPath("study-files")
#: Ray's Jobs server takes no larger upload.
_MOST_BYTES = 100 << 20


def write_bundle(study: Study, file: Path, archive: Path) -> str:
    """Write a zip archive, and return the study file's path in it.

    File paths appear in a run's tables. So the archive's folders are arranged to keep each relative
    path valid. A path that cannot be kept, such as an absolute one, is changed in the archive's
    copy of the study.
    """
    keys = study.keys.model_dump(exclude_unset=True)
    ancestors = file.absolute().parent.resolve().parts[1:]
    texts = [*study.files, *([keys["module"]] if study.code else [])]
    climbs = {text: _levels_up(text, len(ancestors)) for text in texts}
    depth = max((levels or 0 for levels in climbs.values()), default=0)
    folder = _TOP.joinpath(*ancestors[len(ancestors) - depth :])
    # The files of one folder stay together, as those of a shapefile or a raster must.
    parents = [_as_path(text).parent for text in texts]
    moved = {
        text: f"elsewhere-{parents.index(parent) + 1}/{_as_path(text).name}"
        for text, parent in zip(texts, parents, strict=True)
        if climbs[text] is None
    }
    # A parameter may name a folder, such as one of rasters, whose files have moved.
    named = {cell.parameters.get(key) for cell in study.cells for key in study.kind.files}
    for text, new in list(moved.items()):
        if (parent_text := text.rpartition("/")[0]) in named:
            moved[parent_text] = new.partition("/")[0]

    def place(text: str) -> PurePosixPath:
        parts, levels = _as_path(moved.get(text, text)).parts, climbs[text] or 0
        return PurePosixPath(*folder.parts[: len(folder.parts) - levels], *parts[levels:])

    contents = {place(text): path.read_bytes() for text, path in study.files.items()}
    if study.code:
        contents |= {place(keys["module"]).parent / name: c for name, c in study.code.files}
    contents[folder / file.name] = _toml(keys, moved).encode()
    with zipfile.ZipFile(archive, "w") as bundle:
        for name, content in sorted(contents.items()):
            # With no dates in it, the same files make the same archive, which Ray sends once.
            (entry := zipfile.ZipInfo(str(name))).compress_type = zipfile.ZIP_DEFLATED
            with bundle.open(entry, "w") as packed:
                # Compressing is slow, so it stops as soon as the archive is too large.
                for start in range(0, len(content), 1 << 20):
                    if archive.stat().st_size < _MOST_BYTES:
                        packed.write(content[start : start + (1 << 20)])
    if archive.stat().st_size >= _MOST_BYTES:
        raise InputError(
            f"{study.label}: its files come to over 100 MiB when compressed, more than a job can "
            "carry. Copy them to the cluster's head, and use `mcstudy run --address auto` there."
        )
    return str(folder / file.name)


def _as_path(text: str) -> PurePosixPath:
    return PurePosixPath(text.replace("\\", "/"))


def _levels_up(text: str, most: int) -> int | None:
    """How many `..` a relative path starts with. None if it would not work on another machine."""
    parts = _as_path(text).parts
    levels = parts.count("..")
    rooted = parts[0].startswith(("/", "~")) or ":" in parts[0]
    return None if rooted or levels > most or ".." in parts[levels:] else levels


def _toml(keys: dict[str, Any], moved: dict[str, str]) -> str:
    def quoted(text: str) -> str:
        # A study file's reader takes a backslash before a file name for a Windows path.
        plain = (c if c.isprintable() and c not in '"\\' else _escaped(c) for c in text)
        return f'"{"".join(plain)}"'

    def written(value: Any) -> str:
        if isinstance(value, dict):
            return f"{{{', '.join(pairs(value))}}}"
        if isinstance(value, list):
            return f"[{', '.join(map(written, value))}]"
        if isinstance(value, str):
            return quoted(moved.get(value, value))
        return repr(value) if isinstance(value, float) else json.dumps(value)

    def pairs(table: dict[str, Any]) -> list[str]:
        return [f"{quoted(key)} = {written(value)}" for key, value in table.items()]

    return "\n".join(pairs(keys)) + "\n"


def _escaped(character: str) -> str:
    return f"\\u{ord(character):04x}" if ord(character) <= 0xFFFF else character
