"""The rules that keep a user's block as good as a shipped one."""

import ast
import graphlib
import re
from collections import defaultdict

import linksim as ls
from linksim.cli.reference import named_entries
from tests.support import ROOT

SOURCES = {
    path.relative_to(ROOT): ast.parse(path.read_text(encoding="utf-8"))
    for folder in ("linksim", "channels", "equalizers", "hardware")
    for path in (ROOT / folder).rglob("*.py")
}
SEAM = ("linksim.link", "linksim.experiment", "linksim.theory", "linksim.analysis")
ROLES = {"Role", "Source", "Encoder", "Decoder", "Channel", "Synchronizer", "Equalizer", "Rule"}
# Public names of the standard library and of Jupyter, and Numba's, PortAudio's and marimo's own.
FOREIGN = {"_asdict", "_fields", "_replace", "_exit", "_repr_html_", "_exit_handler"}


def package_of(path):
    return ".".join(path.parts[:2]) if path.parts[0] == "linksim" and len(path.parts) > 2 else path.parts[0]


def nodes(kind, packages=None):
    for path, tree in SOURCES.items():
        if packages is None or package_of(path) in packages:
            yield from ((path, node) for node in ast.walk(tree) if isinstance(node, kind))


def is_private(name):
    return bool(re.match(r"_[a-zA-Z]", name)) and name not in FOREIGN


def test_no_package_touches_the_private_names_of_another():
    defined = defaultdict(set)
    for path, node in nodes(ast.FunctionDef | ast.Name | ast.Attribute):
        is_own = not isinstance(node, ast.Attribute) or getattr(node.value, "id", "") in ("self", "cls", "block")
        if isinstance(node, ast.FunctionDef) or (isinstance(node.ctx, ast.Store) and is_own):
            defined[package_of(path)].add(getattr(node, "name", None) or getattr(node, "id", None) or node.attr)
    accesses = [
        f"{path}:{node.lineno} {node.attr}"
        for path, node in nodes(ast.Attribute)
        if is_private(node.attr) and node.attr not in defined[package_of(path)] and "kernels" not in path.parts
    ]
    imports = [
        f"{path}:{node.lineno} {alias.name}"
        for path, node in nodes(ast.ImportFrom)
        for alias in node.names
        if is_private(alias.name) and not f"{node.module}.".startswith(f"{package_of(path)}.")
    ]
    assert accesses + imports == []


def test_no_class_overrides_a_private_member_of_another_package():
    def package(kind):
        return package_of(
            next(path for path in SOURCES if str(path.with_suffix("")).replace("/", ".") == kind.__module__)
        )

    bookkeeping = {*vars(type("Empty", (ls.Block,), {})), "_gather", "_implied", "_without"}
    kinds = {base for name in dir(ls) for base in getattr(getattr(ls, name), "__mro__", ()) if hasattr(base, "label")}
    overrides = [
        f"{kind.__name__}.{name}"
        for kind in kinds
        for name in filter(is_private, vars(kind).keys() - bookkeeping)
        if any(name in vars(base) and package(base) != package(kind) for base in kind.__mro__[1:] if base in kinds)
    ]
    assert overrides == []


def test_the_link_tests_few_classes_and_only_roles():
    blocks = {
        base.__name__ for entry in named_entries().values() if issubclass(entry, ls.Block) for base in entry.__mro__
    }
    blocks = (blocks | ROLES | {"Function", "Graph", "Chain", "Resolver", "Tail"}) - {"object", "Declared", "Block"}
    tested = [
        name.id
        for _, call in nodes(ast.Call, SEAM)
        if getattr(call.func, "id", "") in ("isinstance", "issubclass")
        for name in ast.walk(call.args[1])
        if isinstance(name, ast.Name) and name.id in blocks
    ]
    assert set(tested) <= ROLES and len(tested) <= 25


def test_nothing_tests_a_blocks_label():
    def names_a_block(node):
        return getattr(node, "attr", "") == "label" or getattr(getattr(node, "func", None), "id", "") == "file_name"

    tests = [
        (path, node) for path, node in nodes(ast.Compare) if names_a_block(node.left) and "diagram" not in path.name
    ]
    tests += [
        (path, node) for path, node in nodes(ast.Attribute) if node.attr.endswith("swith") and names_a_block(node.value)
    ]
    assert [f"{path}:{node.lineno}" for path, node in tests] == []


def test_the_files_of_core_import_each_other_in_one_order():
    needs = defaultdict(set)
    for path, node in nodes(ast.ImportFrom, ["linksim.core"]):
        names = [node.module] + [f"{node.module}.{alias.name}" for alias in node.names]
        needs[f"linksim.core.{path.stem}"] |= {name for name in names if name.startswith("linksim.core.")}
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) > 20


def test_only_the_kernels_package_imports_numbas_internals():
    modules = [(path, node.module) for path, node in nodes(ast.ImportFrom)]
    modules += [(path, alias.name) for path, node in nodes(ast.Import) for alias in node.names]
    users = {package_of(path) for path, module in modules if re.match(r"numba\.|llvmlite", module)}
    assert users == {"linksim.kernels"}
