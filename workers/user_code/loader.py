"""Loads a user's code with a set of modules of its own, apart from the rest of the process."""

import atexit
import hashlib
import linecache
import os
import pickle
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import chdir, contextmanager, redirect_stdout, suppress
from functools import cached_property, lru_cache
from importlib.abc import SourceLoader
from importlib.machinery import ExtensionFileLoader, ModuleSpec
from importlib.util import decode_source, module_from_spec, spec_from_file_location
from pathlib import Path, PurePosixPath
from types import CodeType, ModuleType
from typing import Any

from estimators.errors import InputError
from workers.global_state import Strictness, fixed_randomness
from workers.r.module import RModule
from workers.user_code.files import PICKLED, UserCode, file_digest
from workers.user_code.observer import Observer
from workers.user_code.ownership import at_users_line, is_users_module

#: The name of the study's module, if its file has the name of a module of the standard library.
_MAIN = "mcstudy_module"
#: The modules that start a process. They are never loaded a second time.
_START_UP = ("__main__", "__mp_main__", "sitecustomize", "usercustomize")
#: The hash of each compiled module when this process first loaded it. Python cannot load such a
#: module twice, so a later build on disk is not the code that runs.
_compiled_digests: dict[str, str | None] = {}
_HOW_TO_INSTALL = (
    f"A package must lie beside the study, or be installed where mcstudy is, in {sys.prefix}. "
    "With pipx, run: pipx inject mcstudy PACKAGE (or --editable FOLDER for your own)."
)


class Loaded(SourceLoader):
    """Code that has been run.

    The user's modules come from the copy in `UserCode`, and are in `sys.modules` only while the
    user's code runs. So an edit during a run changes nothing, one worker can serve several
    studies, and a user's module may have the name of one of our packages. A module of the user's
    that is not in the copy is loaded from disk, and the observer is told.
    """

    def __init__(self, code: UserCode) -> None:
        self._code, self._files, self._sources = code, dict(code.files), code.sources
        data = [name for name in code.data if name in self._files]
        self._is_in_place = Path(code.folder).is_dir() and all(map(self._is_unchanged, data))
        self._home = Path(code.folder) if self._is_in_place else self._copy
        self._packages = {PurePosixPath(n).parts[0].removesuffix(".py") for n in self._sources}
        self._packages -= {code.main.removesuffix(".py")} & sys.stdlib_module_names
        #: The user's packages. If this process has imported one already, as a notebook may have,
        #: `active` hides that copy while the user's code runs.
        self._hidden = self._packages | {
            name.partition(".")[0]
            for name, module in list(sys.modules.items())
            if name not in _START_UP and is_users_module(name, _file_of(module))
        }
        self._modules: dict[str, ModuleType] = {}
        self._names = {str(self._path_of(name)): name for name in (*self._sources, *code.data)}
        # Add the study's folder to the end of the import path. Child processes then find the
        # user's modules, and so does an import whose name is built at run time.
        self._path = [*sys.path, str(self._home)]
        named = [str(self._path_of(name)) for name in code.data]
        programs = (text for name, text in code.files if name == code.r_module or name not in data)
        sources = self._names.keys() - {*named}
        self.observer = Observer(str(self._home), sources, named, b"\n".join(programs))
        #: The top-level names of the libraries that were first imported by this code.
        self.libraries: set[str] = set()
        self.name = code.main if code.main != PICKLED else "the functions given"
        self.strictness = Strictness()
        _end_joblib_workers()
        self.r: RModule | None = None
        if code.r_module:
            self.r = RModule(self._path_of(code.r_module), self._home, self.observer.paused)
        try:
            with self.active(), fixed_randomness(), self.strictness.learning():
                self.namespace = self._execute(code.main)
        except (Exception, SystemExit) as error:
            place = at_users_line(error, self.name)
            advice = "The code cannot be loaded until this is mended."
            if isinstance(error, ModuleNotFoundError):
                advice += f" {_HOW_TO_INSTALL}"
            raise InputError(f"{place}\n{advice}") from None

    @property
    def modules(self) -> list[ModuleType]:
        return list(self._modules.values())

    def defines(self, name: str) -> bool:
        return name in self.namespace or (self.r is not None and name in self.r.functions)

    @contextmanager
    def active(self) -> Iterator[None]:
        """Set the process up to run the user's code, and restore it afterwards."""
        displaced = {}
        if clashes := {name for name in self._hidden if name in sys.modules}:
            names = [name for name in list(sys.modules) if name.partition(".")[0] in clashes]
            displaced = {name: sys.modules.pop(name) for name in names}
        sys.modules.update(self._modules)
        sys.meta_path.insert(0, self)
        own_path, sys.path = sys.path, self._path
        try:
            # What the user prints goes to stderr, because stdout is reserved for result tables.
            with chdir(self._home), redirect_stdout(sys.stderr), self.observer.watching():
                yield
        finally:
            self._path, sys.path = sys.path, own_path
            sys.meta_path.remove(self)
            self._modules = {
                name: module for name in self._modules if (module := sys.modules.pop(name, None))
            }
            sys.modules.update(displaced)

    def key_of(self, path: str) -> str:
        """The path that the run stores for a file. It is relative, so a project can be moved."""
        if path in self._names:
            return self._names[path]
        folder = self._home if Path(path).is_relative_to(self._home) else Path(self._code.folder)
        with suppress(ValueError):  # On Windows, the path may be on another drive.
            if (relative := Path(os.path.relpath(path, folder))).parts.count("..") <= 2:
                return relative.as_posix()
        return Path(path).as_posix()

    def copy_name_of(self, path: str) -> str:
        """The name under which a file can stand in a copy of the code, or "" if there is none."""
        if name := self.observer.module_names.get(path):
            return name
        packages = {
            Path(module.__file__).parent: module.__name__.replace(".", "/")
            for module in self.modules
            if (_file_of(module) or "").endswith("__init__.py") and module.__file__
        }
        for folder, name in {self._home: "", **packages}.items():
            if Path(path).is_relative_to(folder):
                return (name / Path(path).relative_to(folder)).as_posix()
        return ""

    def find_elsewhere(self, name: str, path: Sequence[str] | None) -> ModuleSpec | None:
        """Where Python itself would find a module. Call this only inside `active`."""
        finders = [finder for finder in sys.meta_path if not isinstance(finder, Loaded)]
        return next(filter(None, (finder.find_spec(name, path) for finder in finders)), None)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        stem, is_copied = name.replace(".", "/"), name.partition(".")[0] in self._packages
        for file in (f"{stem}/__init__.py", f"{stem}.py") if is_copied else ():
            if file in self._sources:
                return self._spec(name, str(self._path_of(file)))
        spec = self.find_elsewhere(name, path)
        if is_copied and any(file.startswith(f"{stem}/") for file in self._sources):
            # A namespace package has no `__init__.py`, and may have modules in other folders too.
            others = spec.submodule_search_locations if spec and not spec.origin else None
            spec = ModuleSpec(name, None, is_package=True)
            spec.submodule_search_locations = [str(self._home / stem), *(others or ())]
        if spec is None:
            return None
        folders = () if spec.origin else spec.submodule_search_locations or ()
        if any(is_users_module(name, folder) for folder in folders):
            self._modules[name] = ModuleType(name)
        elif spec.origin and spec.has_location and is_users_module(name, _full(spec.origin)):
            return self._observed(name, spec, _full(spec.origin))
        else:
            self.libraries.add(name.partition(".")[0])
        return spec

    def get_filename(self, fullname: str) -> str:
        return str(self._modules[fullname].__file__)

    def get_data(self, path: str) -> bytes:
        name = self._names.get(path, "")
        return self._sources[name] if name in self._sources else Path(path).read_bytes()

    def get_code(self, fullname: str) -> CodeType:
        """Always compiled from the source. Cached bytecode can miss an edit within one second."""
        path = self.get_filename(fullname)
        source, name = self.get_data(path), self._names.get(path, "")
        if name in self._sources and self._is_in_place and not self._is_unchanged(name):
            # numba keeps compiled code under the source's path, which now holds other code.
            path = str(self._copy / name)
        # An entry with no time of change makes tracebacks show this source, whatever is on disk.
        lines = decode_source(source).splitlines(keepends=True)
        linecache.cache[path] = (len(source), None, lines, path)
        return compile(source, path, "exec", dont_inherit=True)

    def _observed(self, name: str, spec: ModuleSpec, file: str) -> ModuleSpec:
        """Tell the observer of a user's module that is not in the copy."""
        if not (file.endswith(".py") and Path(file).is_file()):
            self._modules[name] = ModuleType(name)
            if isinstance(spec.loader, ExtensionFileLoader) and file not in _compiled_digests:
                _compiled_digests[file] = file_digest(Path(file))
            # For a module in a zip archive, this finds the archive.
            on_disk = next(each for each in (Path(file), *Path(file).parents) if each.exists())
            self.observer.read(str(on_disk), _compiled_digests.get(file))
            return spec
        ending = "/__init__.py" if spec.submodule_search_locations is not None else ".py"
        self.observer.module_names[file] = name.replace(".", "/") + ending
        self.observer.read(file, hashlib.sha256(self.get_data(file)).hexdigest()[:16])
        return self._spec(name, file)

    def _spec(self, name: str, path: str) -> ModuleSpec:
        # `active` replaces this placeholder with the module, once that has been imported.
        self._modules[name] = ModuleType(name)
        self._modules[name].__file__ = path
        spec = spec_from_file_location(name, path, loader=self)
        assert spec is not None
        return spec

    def _execute(self, main: str) -> Mapping[str, Any]:
        if self.r and main == self._code.r_module:
            return self.r.functions
        if main == PICKLED:
            return pickle.loads(self._files[main])
        name = stem if (stem := main.removesuffix(".py")) in self._packages else _MAIN
        module = sys.modules[name] = module_from_spec(self._spec(name, str(self._path_of(main))))
        self.exec_module(module)
        return vars(module)

    def _path_of(self, name: str) -> Path:
        """Where the code finds a file: in its original place, or else in the temporary copy."""
        is_copied = not self._is_in_place and name in self._files
        return Path(_full(self._copy / name if is_copied else self._code.place_of(name)))

    def _is_unchanged(self, name: str) -> bool:
        try:
            return self._code.place_of(name).read_bytes() == self._files[name]
        except OSError:
            return False

    @cached_property
    def _copy(self) -> Path:
        """A temporary folder with the files that travel, and links to the files beside them."""
        folder = Path(tempfile.mkdtemp(prefix="mcstudy-code-")).resolve()
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        originals = {folder: Path(self._code.folder)}
        for name, content in self._files.items():
            if (path := (folder / name).resolve()).is_relative_to(folder):
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content)
                parents = self._code.place_of(name).parents
                for level in range(len(PurePosixPath(name).parts) - 1):
                    originals.setdefault(path.parents[level], parents[level])
        for copy, original in originals.items():
            for entry in original.glob("*"):
                if entry.name != "__pycache__":
                    with suppress(OSError):
                        _link(copy / entry.name, entry)
        return folder


@lru_cache(maxsize=2)
def load(code: UserCode) -> Loaded:
    return Loaded(code)


def _link(link: Path, target: Path) -> None:
    if sys.platform != "win32":
        link.symlink_to(target)
    # Windows allows symbolic links only to administrators, but these two kinds to everyone.
    elif target.is_dir():
        import _winapi

        _winapi.CreateJunction(str(target), str(link))
    else:
        link.hardlink_to(target)


def _file_of(module: object) -> str | None:
    """Reads the module's own dictionary, since an attribute could trigger a lazy import."""
    with suppress(AttributeError):
        file = object.__getattribute__(module, "__dict__").get("__file__")
        return file if isinstance(file, str) else None
    return None


def _full(path: str | Path) -> str:
    return os.path.abspath(path)  # noqa: PTH100


def _end_joblib_workers() -> None:
    """joblib keeps its worker processes, and they would keep an earlier version of the code."""
    if loky := sys.modules.get("joblib.externals.loky"):
        loky.get_reusable_executor(reuse=True).shutdown()
