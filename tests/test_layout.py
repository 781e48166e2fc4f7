"""The rules of the layout that `make lint` cannot check."""

import re
from graphlib import TopologicalSorter
from pathlib import Path

import grimp

ROOT = Path(__file__).parents[1]
PACKAGES = ("mcstudy", "orchestrator", "workers", "results_store", "estimators")
SOURCES = {
    file.relative_to(ROOT).as_posix(): file.read_text("utf-8")
    for package in PACKAGES
    for file in ROOT.glob(f"{package}/**/*.py")
    if "examples" not in file.relative_to(ROOT).parts[:-2]
}


def test_no_module_is_in_an_import_cycle():
    graph = grimp.build_graph(*PACKAGES, exclude_type_checking_imports=True, cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(imports)


def test_one_module_uses_rays_private_names():
    private = re.compile(r"\bray\.(_[a-z]|core\.)|\b_temp_dir")
    users = [file for file, text in SOURCES.items() if private.search(text)]
    assert users == ["orchestrator/execution/ray/private_names.py"]
