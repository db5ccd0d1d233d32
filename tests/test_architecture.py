"""The layout that docs/development.md describes: imports go one way, and private names stay at home."""

import ast
import graphlib
from functools import cache
from pathlib import Path

import pytest

import ssfactor

SOURCE = Path(ssfactor.__file__).parent
LOOSE = ["_version", "exceptions"]
PACKAGES = [
    *("_utils", "plots", "data", "readers", "paper", "kernels", "statespace", "terms", "model"),
    *("storage", "forecasting", "uncertainty", "api", "evaluation", "cli", "sktime"),
]
# The top-level __init__ comes last: no module may import from it.
ORDER = [*LOOSE, *PACKAGES, ""]
PATHS = {
    ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted(SOURCE.rglob("*.py"))
}
TREES = {name: ast.parse(path.read_text("utf-8")) for name, path in PATHS.items()}
NAMED_TUPLE = {"_replace", "_asdict", "_fields", "_make"}  # public, in spite of their names


def package(module):
    return [*module.split("."), ""][1]


def private(name):
    return name.startswith("_") and not name.endswith("__")


@cache
def nodes_in(module, kind):
    return [node for node in ast.walk(TREES[module]) if isinstance(node, kind)]


def nodes(modules, kind):
    return [node for module in modules for node in nodes_in(module, kind)]


def imports(module):
    """The dotted names of ours that `module` imports, lazily and for type checking too."""
    names = [alias.name for node in nodes([module], ast.Import) for alias in node.names]
    for node in nodes([module], ast.ImportFrom):
        assert node.level == 0, f"{module} has a relative import"
        names += [f"{node.module}.{alias.name}" for alias in node.names]
    return [name for name in names if name.split(".")[0] == "ssfactor"]


def imported_modules(module):
    return {name if name in TREES else name.rpartition(".")[0] for name in imports(module)}


def private_members(modules):
    """Those that the classes of `modules` define: in their bodies, on `self`, or through `__dict__`."""
    names = {node.name for node in nodes(modules, ast.FunctionDef)}
    names |= {node.id for node in nodes(modules, ast.Name) if isinstance(node.ctx, ast.Store)}
    names |= {node.arg for node in nodes(modules, ast.keyword) if node.arg}
    names |= {
        node.attr
        for node in nodes(modules, ast.Attribute)
        if isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self"
    }
    return set(filter(private, names))


def test_every_module_has_its_place():
    assert {package(module) for module in TREES} == set(ORDER)
    assert {path.stem for path in SOURCE.glob("*.py")} == {"__init__", "sktime", *LOOSE}


def test_each_package_imports_only_from_those_above_it():
    upward = [
        (module, other)
        for module in TREES
        for other in imported_modules(module)
        if ORDER.index(package(other)) > ORDER.index(package(module))
        and (package(module), package(other)) != ("terms", "model")  # a term reads the model that it is in
    ]
    assert upward == []


def test_there_is_no_import_circle():
    """Among the imports that run when a module is loaded."""
    graph = {}
    for module, tree in TREES.items():
        statements = [node for node in tree.body if isinstance(node, ast.ImportFrom)]
        names = [f"{node.module}.{alias.name}" for node in statements for alias in node.names]
        graph[module] = {name if name in TREES else name.rpartition(".")[0] for name in names} & TREES.keys()
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(TREES)


def test_only_the_list_of_terms_names_those_outside_the_kalman_system():
    outer = ("ssfactor.terms.effects",)
    naming = {module for module in TREES if any(name.startswith(outer) for name in imports(module))}
    assert {module for module in naming if package(module) in ("model", "storage")} == {
        "ssfactor.model.term_list"
    }


def test_no_private_module_or_name_is_imported_from_another_package():
    """`_utils` and `_version` are private to ssfactor as a whole, so all of it may use them."""
    found = [
        (module, name)
        for module in TREES
        for name in imports(module)
        if package(name) != package(module) and any(map(private, name.split(".")[2:]))
    ]
    assert found == []


@pytest.mark.parametrize("name", PACKAGES)
def test_no_private_attribute_is_used_from_another_package(name):
    inside = [module for module in TREES if package(module) == name]
    foreign = private_members(TREES.keys() - inside) - private_members(inside) - NAMED_TUPLE
    assert [ast.unparse(node) for node in nodes(inside, ast.Attribute) if node.attr in foreign] == []


def test_no_class_has_mixins_or_a_base_in_another_package():
    for module in TREES:
        foreign = {name.rpartition(".")[2] for name in imports(module) if package(name) != package(module)}
        for node in nodes([module], ast.ClassDef):
            assert len(node.bases) <= 1 or module == "ssfactor.exceptions", node.name
            assert not foreign & set(map(ast.unparse, node.bases)), node.name


def test_each_class_name_has_one_meaning():
    names = [node.name for node in nodes(TREES, ast.ClassDef)]
    assert {name for name in names if names.count(name) > 1} == set()
