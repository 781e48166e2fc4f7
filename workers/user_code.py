"""A user's functions, in a form that travels to workers, and the means to load them there."""

import atexit
import hashlib
import linecache
import os
import pickle
import shutil
import sys
import sysconfig
import tempfile
import traceback
from collections.abc import Iterator, Mapping
from contextlib import chdir, contextmanager, redirect_stdout, suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from importlib.abc import SourceLoader
from importlib.machinery import ModuleSpec
from importlib.util import decode_source, module_from_spec, spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from estimators.errors import InputError
from results_store.manifest import CodeRecord
from results_store.storage import Storage
from workers.global_state import Strictness, fixed_randomness

#: The file that holds functions which were passed in place of a module.
PICKLED = "functions.pickle"
_OURS = str(Path(__file__).parent)
_LIBRARIES = (
    sysconfig.get_path("stdlib"),
    *(
        f"{Path(_OURS).with_name(package)}{os.sep}"
        for package in ("estimators", "mcstudy", "results_store", "workers")
    ),
)
_MAIN = "mcstudy_module"


@dataclass(frozen=True)
class UserCode:
    #: The file that defines the functions.
    main: str
    #: Each file's path from `folder`, with its content: the module, its neighbours and its data.
    files: tuple[tuple[str, bytes], ...]
    #: Where the files stood when the study was read.
    folder: str


def read_code(storage: Storage, record: CodeRecord | None) -> UserCode | None:
    if record is None:
        return None
    files = []
    for name in record.files:
        content = None
        with suppress(FileNotFoundError):
            content = storage.read(record.path_of(name))
        digest = record.copies[name][1] if name in record.copies else None
        if content is None or digest not in (None, hashlib.sha256(content).hexdigest()):
            raise InputError(
                f"{storage.location}: {record.path_of(name)} is missing or damaged. "
                "Run the study again to restore it; no replicate is lost."
            )
        files.append((name, content))
    return UserCode(record.main, tuple(files), record.folder)


def is_users_file(file: str | None) -> bool:
    """Whether source belongs to neither Python, an installed library nor this product."""
    if not file or "-packages" in file or file.startswith(("<frozen", *_LIBRARIES)):
        return False
    return not file.endswith((".so", ".pyd"))


def cached_again(function: Any, options: dict[str, Any]) -> Any:
    """Unpickles a function under `lru_cache`, which by itself travels by name only."""
    return lru_cache(**options)(function)


def user_frames(error: BaseException) -> list[traceback.FrameSummary]:
    frames = traceback.extract_tb(error.__traceback__)
    return [frame for frame in frames if not frame.filename.startswith((_OURS, "<frozen"))]


def at_users_line(error: BaseException, otherwise: str) -> str:
    """An exception in one line, placed at the last of the user's own frames."""
    own = [frame for frame in user_frames(error) if is_users_file(frame.filename)]
    place = f"{Path(own[-1].filename).name}: line {own[-1].lineno}" if own else otherwise
    return f"{place}: {type(error).__name__}: {error}"


class Loaded(SourceLoader):
    """Code that has been run, with a set of modules of its own.

    Neighbours come from the run's copy, never from disk, and are in `sys.modules` only while the
    user's code runs. So an edit during a run changes nothing, one worker can serve several
    studies, and a neighbour may share its name with one of our packages.
    """

    def __init__(self, code: UserCode) -> None:
        self._files = dict(code.files)
        sources = [name for name in self._files if name.endswith(".py")]
        data = [name for name in self._files if name not in (*sources, PICKLED)]
        self._home = Path(code.folder) if self._in_place(data, Path(code.folder)) else self._copy
        self._neighbours = {Path(name).parts[0].removesuffix(".py") for name in sources}
        # A module called statistics.py must not stand in for the standard library's.
        self._neighbours -= {code.main.removesuffix(".py")} & sys.stdlib_module_names
        self._modules: dict[str, ModuleType] = {}
        self.name = code.main if code.main != PICKLED else "the functions given"
        self.strictness = Strictness()
        try:
            with self.active(), fixed_randomness(), self.strictness.learning():
                self.namespace = self._execute(code.main)
        except (Exception, SystemExit) as error:
            place = at_users_line(error, self.name)
            raise InputError(f"{place}\nThe code cannot be loaded until this is mended.") from None

    @property
    def modules(self) -> list[ModuleType]:
        return list(self._modules.values())

    @contextmanager
    def active(self) -> Iterator[None]:
        displaced = {}
        if clashes := {name for name in self._neighbours if name in sys.modules}:
            names = [name for name in list(sys.modules) if name.partition(".")[0] in clashes]
            displaced = {name: sys.modules.pop(name) for name in names}
        sys.modules.update(self._modules)
        sys.meta_path.insert(0, self)
        try:
            # Standard output is for tables.
            with chdir(self._home), redirect_stdout(sys.stderr):
                yield
        finally:
            sys.meta_path.remove(self)
            self._modules = {
                name: module for name in self._modules if (module := sys.modules.pop(name, None))
            }
            sys.modules.update(displaced)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name.partition(".")[0] not in self._neighbours:
            return None
        stem = name.replace(".", "/")
        for file in (f"{stem}/__init__.py", f"{stem}.py"):
            if file in self._files:
                return self._spec(name, file)
        if any(file.startswith(f"{stem}/") and file.endswith(".py") for file in self._files):
            self._modules[name] = ModuleType(name)
            return ModuleSpec(name, None, is_package=True)
        return None

    def get_filename(self, fullname: str) -> str:
        return str(self._modules[fullname].__file__)

    def get_data(self, path: str) -> bytes:
        source = self._files[Path(path).relative_to(self._home).as_posix()]
        # With no time of change, tracebacks keep to this copy whatever is on disk.
        lines = decode_source(source).splitlines(keepends=True)
        linecache.cache[path] = (len(source), None, lines, path)
        return source

    def get_code(self, fullname: str) -> CodeType:
        path = self.get_filename(fullname)
        name, source = Path(path).relative_to(self._home).as_posix(), self.get_data(path)
        if not self._in_place([name], self._home):
            # numba keeps compiled code under the source's path, which now holds other code.
            path = str(self._copy / name)
        return compile(source, path, "exec", dont_inherit=True)

    def _spec(self, name: str, file: str) -> ModuleSpec:
        # A place-holder, which `active` swaps for the module once it has been imported.
        self._modules[name] = ModuleType(name)
        self._modules[name].__file__ = str(self._home / file)
        spec = spec_from_file_location(name, self._home / file, loader=self)
        assert spec is not None
        return spec

    def _execute(self, main: str) -> Mapping[str, Any]:
        if main == PICKLED:
            return pickle.loads(self._files[main])
        name = stem if (stem := main.removesuffix(".py")) in self._neighbours else _MAIN
        module = sys.modules[name] = module_from_spec(self._spec(name, main))
        self.exec_module(module)
        return vars(module)

    def _in_place(self, names: list[str], folder: Path) -> bool:
        try:
            return folder.is_dir() and all(
                (folder / n).read_bytes() == self._files[n] for n in names
            )
        except OSError:
            return False

    @cached_property
    def _copy(self) -> Path:
        folder = Path(tempfile.mkdtemp(prefix="mcstudy-code-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        for name, content in self._files.items():
            if (path := (folder / name).resolve()).is_relative_to(folder.resolve()):
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content)
        return folder


@lru_cache(maxsize=2)
def load(code: UserCode) -> Loaded:
    return Loaded(code)
