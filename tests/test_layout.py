"""Rules of the source tree that import-linter does not hold."""

import ast
import graphlib
from collections import defaultdict
from pathlib import Path

import grimp
import pytest

ROOT = Path(__file__).parents[1]
PRODUCT_PACKAGES = ("wattshed_common", "wattshed_models", "wattshed_stream", "wattshed_edge", "wattshed")
SOURCE_FOLDERS = (
    "common",
    "models",
    "stream",
    "edge_agent",
    "wattshed",
    "training",
    "evaluation",
    "benchmarks",
)


def test_no_public_class_name_is_used_twice():
    files_by_class = defaultdict(list)
    for path in (path for folder in SOURCE_FOLDERS for path in (ROOT / folder).rglob("*.py")):
        for node in ast.parse(path.read_text("utf-8")).body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                files_by_class[node.name].append(str(path.relative_to(ROOT)))
    assert "Engine" in files_by_class
    assert {name: files for name, files in files_by_class.items() if len(files) > 1} == {}


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions and for type checking count too."""
    graph = grimp.build_graph(*PRODUCT_PACKAGES, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    try:
        graphlib.TopologicalSorter(imports).prepare()
    except graphlib.CycleError as error:
        pytest.fail(" is imported by ".join(error.args[1]))


def test_no_test_imports_a_benchmark():
    """What a test and a benchmark share belongs in ``evaluation``."""
    tests_by_package = defaultdict(list)
    for path in (ROOT / "tests").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                modules = [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                modules = [node.module or ""]
            else:
                continue
            for module in modules:
                tests_by_package[module.partition(".")[0]].append(str(path.relative_to(ROOT)))
    assert tests_by_package["evaluation"]
    assert tests_by_package["benchmarks"] == []
