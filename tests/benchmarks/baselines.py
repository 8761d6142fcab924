"""The published procedures, on our own encoding of the paper's operation tree."""

import itertools
import math
import time
from pathlib import Path

import clingo

ENCODING = Path(__file__).with_name("operation_tree.lp").read_text()


def subsets(nodes):
    return (part for size in range(len(nodes) + 1) for part in itertools.combinations(nodes, size))


def program(statements, nodes, *, whole_tree):
    """Return the facts: the tree over all subsets, or only the branches that statements end."""
    position, every = {v: k for k, v in enumerate(nodes)}, range(len(nodes))
    facts, graphs = [f"node(0..{len(nodes) - 1})."], {}

    def graph(cut, given, hidden):
        if (cut, given, hidden) not in graphs:
            s = graphs[cut, given, hidden] = len(graphs)
            if hidden:
                facts.append(f"marginalize({graph(cut, given, hidden[:-1])},{hidden[-1]},{s}).")
            elif given:
                parent, root = graph(cut, given[:-1], ()), graph(cut, (), ())
                facts.append(f"condition({parent},{given[-1]},{s},{root}).")
            else:
                facts.extend([f"intervention({s}).", *(f"cut({s},{v})." for v in cut)])
        return graphs[cut, given, hidden]

    def leaf(x, y, given, cut):
        return graph(cut, given, tuple(v for v in every if v not in (x, y, *given)))

    for cut in subsets(every) if whole_tree else ():
        for x, y in itertools.combinations(every, 2):
            for given in subsets([v for v in every if v not in (x, y)]):
                leaf(x, y, given, cut)
    for k, s in enumerate(statements):
        (x, y), given, cut = (
            tuple(sorted(position[v] for v in part)) for part in ((s.x, s.y), s.given, s.intervened)
        )
        kind, weight = "independent" if s.weight > 0 else "dependent", round(abs(s.weight) * 1000)
        facts.append(f"{kind}({k},{leaf(x, y, given, cut)},{x},{y},{weight}).")
    return "\n".join(facts)


def least_loss(facts, limit=math.inf):
    """Run a fresh clingo. Return the least loss in thousandths, or None if time ran out."""
    deadline, costs = time.perf_counter() + limit, []
    control = clingo.Control(["--models=0"])
    control.add("base", [], ENCODING + facts)
    control.ground([("base", [])])
    with control.solve(on_model=lambda model: costs.append(model.cost[0]), async_=True) as handle:
        while not handle.wait(0.1):
            if time.perf_counter() > deadline:
                return None
    return costs[-1]


def baseline_a(statements, nodes):
    """Return every edge's confidence, in the order of `edge_table`, from two runs an edge."""
    facts, every = program(statements, nodes, whole_tree=True), range(len(nodes))
    edges = [f"directed({a},{b})" for a, b in itertools.permutations(every, 2)]
    edges += [f"bidirected({a},{b})" for a, b in itertools.combinations(every, 2)]
    return [
        (least_loss(f"{facts} :- {edge}.") - least_loss(f"{facts} :- not {edge}.")) / 1000
        for edge in edges
    ]


def baseline_b(statements, nodes, limit=math.inf):
    loss = least_loss(program(statements, nodes, whole_tree=False), limit)
    return None if loss is None else loss / 1000
