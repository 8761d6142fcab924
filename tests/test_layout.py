"""The package's imports run one way."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import networkx as nx

import causallearn_sigma

ROOT = Path(causallearn_sigma.__file__).parent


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


def test_graphs_and_solvers_know_nothing_of_the_layers_above():
    ours = {path.stem for path in ROOT.iterdir()}
    assert used_by("graphs") & ours == {"graphs"}
    assert used_by("solvers") & ours == {"solvers", "options", "runtime"}
    assert not used_by("solvers") & {"pandas", "causallearn"}


def test_every_sort_is_stable():
    """NumPy's default orders ties by the processor's instructions, and answers would follow."""
    sorts = [
        node
        for path in ROOT.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "argsort"
    ]
    assert {ast.unparse(call).endswith("kind='stable')") for call in sorts} == {True}


def test_only_the_solvers_know_the_kinds_of_solution():
    kinds = {"solvers.whole_solution", "solvers.windows.solution"}
    assert {user.split(".")[0] for user, used in imports().edges if used in kinds} == {"solvers"}
