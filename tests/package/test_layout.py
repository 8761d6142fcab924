"""The package's imports run one way."""

import ast
from collections import Counter
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

import networkx as nx

import causallearn_sigma

ROOT = Path(causallearn_sigma.__file__).parent
LAYERS = (
    "graphs",
    "mscm support",
    "solvers",
    "data",
    "statements",
    "mechanisms",
    "citests searching",
    "pictures posterior",
    "factors innovations",
    "effects",
    "series",
    "evidence",
    "results",
    "discovery",
    "comparing given_graphs resampling",
    "__init__ __main__",
)


def is_package(path):
    return (path / "__init__.py").exists()


def nodes_in(folder, kind):
    trees = (ast.parse(path.read_text("utf-8")) for path in (ROOT / folder).rglob("*.py"))
    return [node for tree in trees for node in ast.walk(tree) if isinstance(node, kind)]


@cache
def imports():
    """Return every import, inside functions and type-checking blocks too, as a graph."""
    files = {".".join(p.relative_to(ROOT).with_suffix("").parts): p for p in ROOT.rglob("*.py")}
    graph = nx.DiGraph()
    for name, path in files.items():
        package = f"ours.{name}".rpartition(".")[0]
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                graph.add_edges_from((name, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), package)
                for alias in node.names:
                    inner = f"{base}.{alias.name}".removeprefix("ours.")
                    graph.add_edge(name, inner if inner in files else base.removeprefix("ours."))
    return graph


def used_by(folder):
    edges = imports().edges
    return {b.split(".")[0] for a, b in edges if a.startswith(f"{folder}.")}


def test_there_is_no_import_circle():
    graph = imports()
    assert nx.has_path(graph, "discovery", "solvers.compiled.bits")
    assert list(nx.simple_cycles(graph)) == []


def test_each_folder_imports_only_from_the_layers_below():
    level = {name: k for k, layer in enumerate(LAYERS) for name in layer.split()}
    assert level.keys() == {p.stem for p in ROOT.iterdir() if p.suffix == ".py" or is_package(p)}
    parts = {tuple(name.split(".")[0] for name in edge) for edge in imports().edges}
    assert ("results", "searching") in parts
    assert {(a, b) for a, b in parts if a != b and level.get(b, -1) >= level[a]} == set()


def test_solvers_see_only_integers_and_results_only_read():
    assert not used_by("solvers") & {"pandas", "causallearn", "graphs"}
    solving = {"optimize", "draft", "follow_up", "search"}
    calls = {getattr(node.func, "id", "") for node in nodes_in("results", ast.Call)}
    assert "suggest" in calls
    assert not calls & solving


def test_every_sort_is_stable():
    """NumPy's default orders ties by the processor's instructions, and answers would follow."""
    calls = nodes_in("", ast.Call)
    sorts = [call for call in calls if getattr(call.func, "attr", "") == "argsort"]
    assert {ast.unparse(call).endswith("kind='stable')") for call in sorts} == {True}


def test_only_the_solvers_know_the_kinds_of_solution():
    kinds = {"solvers.whole_solution", "solvers.windows.solution"}
    assert {user.split(".")[0] for user, used in imports().edges if used in kinds} == {"solvers"}


def test_no_two_classes_share_a_name():
    names = Counter(node.name for node in nodes_in("", ast.ClassDef))
    assert names["Result"] == 1
    assert [name for name, count in names.items() if count > 1] == []
