"""The partial ancestral graph (PAG) of a causal graph, which may have cycles.

The acyclification has the same separations, and so has its maximal ancestral graph. The PAG keeps
the marks that all equivalent ancestral graphs share. They are found with Zhang's rules R0 to R4
and R8 to R10 (Artificial Intelligence, 2008), which are complete without selection bias.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations, permutations

from .general_graph import ARROW, CIRCLE, TAIL, CyclicGeneralGraph, edge_text
from .nodes import Node, Pair, reachable
from .structure import Structure, acyclic_edges


def _joined_by_colliders(graph: Structure) -> list[Pair]:
    """Return the pairs with a path of nothing but colliders. Any other pair can be separated."""
    spouses: dict[Node, set[Node]] = {v: set() for v in graph.nodes}
    for a, b in graph.bidirected:
        spouses[a].add(b)
        spouses[b].add(a)
    districts = {reachable([v], spouses) for v in graph.nodes}
    joined = {
        frozenset(p)
        for district in districts
        for p in combinations(district | graph.parents(list(district)), 2)
    }
    return [pair for pair in combinations(graph.nodes, 2) if frozenset(pair) in joined]


class _Marks:
    """`mark[a, b]` is the mark at `b` on the edge between them.

    A rule is sound, so it needs only to say which circle can be resolved: the true mark is read
    from the ancestral graph.
    """

    def __init__(self, graph: Structure) -> None:
        acyclic = Structure(graph.nodes, *acyclic_edges(graph))
        pairs = [pair for pair in _joined_by_colliders(acyclic) if not graph.is_separable(*pair)]
        pairs += [(b, a) for a, b in pairs]
        self.true = {(a, b): TAIL if b in acyclic.ancestors([a]) else ARROW for a, b in pairs}
        self.mark = dict.fromkeys(pairs, CIRCLE)
        self.near = {v: [b for a, b in pairs if a == v] for v in graph.nodes}
        for b in graph.nodes:  # R0
            for a, c in permutations(self.near[b], 2):
                if (a, c) not in self.mark and self.true[a, b] == self.true[c, b] == ARROW:
                    self.mark[a, b] = ARROW
        while resolved := [pair for pair in pairs if self._resolvable(*pair)]:
            self.mark.update({pair: self.true[pair] for pair in resolved})

    def _is(self, a: Node, b: Node, mark: int) -> bool:
        return self.mark.get((a, b)) == mark

    def _parent(self, a: Node, b: Node) -> bool:
        return self._is(a, b, ARROW) and self._is(b, a, TAIL)

    def _apart(self, a: Node, b: Node) -> bool:
        return a != b and (a, b) not in self.mark

    def _resolvable(self, a: Node, b: Node) -> bool:
        """Return whether a rule resolves the mark at `b`."""
        if not self._is(a, b, CIRCLE):
            return False
        into_b = [c for c in self.near[b] if self._is(c, b, ARROW)]
        if self._is(b, a, TAIL) or any(self._apart(c, a) for c in into_b):  # R1
            return True
        for c in into_b:  # R2
            if self._parent(a, c) or (self._is(a, c, ARROW) and self._parent(c, b)):
                return True
        for c, d in combinations(into_b, 2):  # R3
            if self._apart(c, d) and self._is(c, a, CIRCLE) and self._is(d, a, CIRCLE):
                return True
        return self._discriminated(b, a) or (self._is(b, a, ARROW) and self._must_cause(b, a))

    def _discriminated(self, b: Node, c: Node) -> bool:
        """R4: a path of colliders, all parents of `c`, leads from `b` to a node apart from `c`."""
        frontier = [a for a in self.near[b] if self._is(b, a, ARROW) and self._parent(a, c)]
        seen = {b, *frontier}
        while frontier:
            collider = frontier.pop()
            for before in self.near[collider]:
                if before not in seen and self._is(before, collider, ARROW):
                    if self._apart(before, c):
                        return True
                    if self._is(collider, before, ARROW) and self._parent(before, c):
                        seen.add(before)
                        frontier.append(before)
        return False

    def _must_cause(self, a: Node, c: Node) -> bool:
        """R8 to R10, which turn `a o-> c` into `a --> c`."""
        if any(self._parent(a, b) and self._parent(b, c) for b in self.near[a]):
            return True
        firsts = [b for b in self.near[a] if b != c and self._may_cause(a, b)]
        ends = {b: set(self._uncovered_ends(a, b)) for b in firsts}
        if any(self._apart(b, c) and c in ends[b] for b in firsts):
            return True
        parents = {b for b in self.near[c] if self._parent(b, c)}
        return any(
            self._apart(b, d)
            and ends[b] & parents
            and ends[d] & parents
            and len((ends[b] | ends[d]) & parents) > 1
            for b, d in combinations(firsts, 2)
        )

    def _may_cause(self, a: Node, b: Node) -> bool:
        return not self._is(b, a, ARROW) and not self._is(a, b, TAIL)

    def _uncovered_ends(self, a: Node, b: Node) -> Iterator[Node]:
        """Yield the ends of the possibly directed walks from `a` through `b` with no shortcut."""
        frontier: list[Pair] = [(a, b)]
        seen = set(frontier)
        while frontier:
            before, last = frontier.pop()
            yield last
            for after in self.near[last]:
                step = last, after
                if step not in seen and self._apart(before, after) and self._may_cause(*step):
                    seen.add(step)
                    frontier.append(step)


def partial_ancestral_graph(graph: Structure) -> CyclicGeneralGraph:
    mark = _Marks(graph).mark
    edges = [(a, edge_text(mark[b, a], mark[a, b]), b) for a, b in mark]
    pag = CyclicGeneralGraph.from_edges(graph.nodes, edges)
    pag.set_pag(True)
    return pag
