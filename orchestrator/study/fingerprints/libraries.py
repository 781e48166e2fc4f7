"""The versions of the installed libraries that a user's code loads."""

import sys
from collections.abc import Collection
from contextlib import suppress
from functools import cache
from importlib import metadata

from orchestrator.study.fingerprints.dependencies import Dependencies
from workers.user_code import load

#: `Manifest.versions` holds these, for every kind of study.
_RECORDED_ELSEWHERE = {"mcstudy", "numpy", "scipy", "numba"}
_providers = cache(metadata.packages_distributions)


def libraries_of(found: Dependencies) -> dict[str, str]:
    """The version of each library that the code imports, and of those that it loads in turn."""
    own = {name.partition("/")[0].removesuffix(".py") for name in found.code.sources}
    versions: dict[str, str] = {}
    for name in sorted({*found.imports, *load(found.code).libraries} - own):
        if name not in sys.stdlib_module_names and not name.startswith("_"):
            versions |= _versions_behind(name, is_searched=name in found.imports)
    if r := load(found.code).r:
        versions |= {name: each for name, each in r.versions.items() if each}
    return {k: v for k, v in versions.items() if k not in _RECORDED_ELSEWHERE}


def _versions_behind(module: str, is_searched: bool) -> dict[str, str]:
    """A library may have another name than its module, as scikit-learn has. A search is slow."""
    with suppress(metadata.PackageNotFoundError):
        return _versions([module])
    with suppress(metadata.PackageNotFoundError):
        return _versions(_providers().get(module, ()) if is_searched else ())
    return {}


def _versions(libraries: Collection[str]) -> dict[str, str]:
    return {name: metadata.version(name) for name in libraries}
