"""Imports point down the table in docs/reference/architecture.md."""

import ast
import tomllib
from collections import Counter
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

ROOT = Path(__file__).parents[1]
LAYERS = [
    {"cli"},
    {"research"},
    {"reports", "conformance"},
    {"testbed"},
    {"collector"},
    {"nodes", "sink"},
    {"transport", "analysis"},
    {"channels"},
    {"protocol"},
]
DEPTH = {folder: depth for depth, layer in enumerate(LAYERS) for folder in layer}
SOURCES = [path for folder in DEPTH for path in (ROOT / folder).rglob("*.py")]
PURE = {
    "abc", "bisect", "collections", "dataclasses", "fractions", "functools", "hashlib", "heapq",
    "itertools", "math", "re", "statistics", "struct", "typing", "urllib.parse", "collections.abc",
    "ast", "enum", "numbers", "traceback",
}  # fmt: skip


def package_of(path):
    return ".".join(("relaysplit", *path.relative_to(ROOT).parts[:-1]))


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package_of(path))
            if module == "relaysplit":
                yield from (f"{module}.{alias.name}" for alias in node.names)
            else:
                yield module


EDGES = [(path.relative_to(ROOT), module) for path in SOURCES for module in imports(path)]


def test_imports_point_down():
    ours = [(p, m.split(".")[1]) for p, m in EDGES if m.startswith("relaysplit.")]
    assert len(ours) > 100
    assert not [(p, to) for p, to in ours if to != p.parts[0] and DEPTH[to] <= DEPTH[p.parts[0]]]


def test_no_modules_import_each_other_in_a_circle():
    graph = {}
    for path, module in EDGES:
        name = ".".join(("relaysplit", *path.with_suffix("").parts)).removesuffix(".__init__")
        # `from . import sibling` names the package, and needs nothing that the package defines.
        if module != package_of(ROOT / path):
            graph.setdefault(name, set()).add(module)
    assert len(list(TopologicalSorter(graph).static_order())) > 200


def test_the_protocol_has_no_io_no_clock_and_no_numpy():
    used = {m for p, m in EDGES if p.parts[0] == "protocol" and not m.startswith("relaysplit.")}
    assert used <= PURE


def test_only_the_link_speaks_mqtt():
    speakers = {p.parts[0] for p, m in EDGES if m.split(".")[0] in ("aiomqtt", "paho")}
    assert speakers - {"conformance"} == {"transport"}


def test_every_package_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert set(listed) == {"relaysplit", *map(package_of, SOURCES)}


def test_a_name_means_one_class():
    bodies = (ast.parse(path.read_text()).body for path in SOURCES)
    names = Counter(node.name for body in bodies for node in body if isinstance(node, ast.ClassDef))
    assert len(names) > 50
    assert [name for name, count in names.items() if count > 1] == []
