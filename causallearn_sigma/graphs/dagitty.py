"""Writing and reading the text format of dagitty (Textor et al., 2016)."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from itertools import product

from .general_graph import MarkedEdge
from .nodes import Node, Pair

EDGES = {"-->": "->", "<->": "<->", "o->": "@->", "o-o": "@-@"}
QUOTED = r'"(?:[^"\\]|\\.)*"'
TOKEN = re.compile(rf"{QUOTED}|\[(?:{QUOTED}|[^\]])*\]|[<@]?--?[>@]?|[\w.]+|\S", re.DOTALL)
HEAD = re.compile(r"\s*(?:strict\s+)?(dag|mag|pdag|pag|digraph|graph)\b[^{]*(\{.*\})\s*", re.DOTALL)


def as_dagitty(
    nodes: Sequence[Node], edges: Sequence[MarkedEdge], latent: Sequence[Node] = ()
) -> str:
    def quoted(name: Node) -> str:
        text = str(name)
        is_plain = re.fullmatch(r"[A-Za-z0-9_.]+", text)
        return text if is_plain else '"' + re.sub(r'(["\\])', r"\\\1", text) + '"'

    kind = "pag" if any("o" in edge for _, edge, _ in edges) else "dag"
    lines = [
        *(quoted(v) + " [latent]" * (v in latent) for v in nodes),
        *(f"{quoted(a)} {EDGES[edge]} {quoted(b)}" for a, edge, b in edges),
    ]
    return "".join(f"{line}\n" for line in (f"{kind} {{", *lines, "}"))


class DagittyReader:
    """Reads statements such as `a -> {b c} <- d` and `u [latent]`."""

    def __init__(self, text: str) -> None:
        if not (isinstance(text, str) and (match := HEAD.fullmatch(text))):
            raise ValueError("text is not in dagitty's format, which looks like 'dag { a -> b }'.")
        self.nodes: dict[str, None] = {}
        self.latent: list[str] = []
        self.directed: list[Pair] = []
        self.bidirected: list[Pair] = []
        self._tokens = ["", *TOKEN.findall(match[2])[::-1]]
        self._end()
        if self._tokens[-1]:
            raise ValueError("text goes on after its graph. Check that the braces match.")

    def _end(self) -> list[str]:
        """Read one name, or statements in braces. Return the names."""
        token = self._tokens.pop()
        if token != "{":
            if not re.fullmatch(rf"{QUOTED}|[\w.]+", token, re.DOTALL):
                found = repr(token) if token else "its end"
                raise ValueError(f"text has {found} where a name should be. Quote odd names.")
            name = re.sub(r"\\(.)", r"\1", token[1:-1]) if token[0] == '"' else token
            self.nodes[name] = None
            return [name]
        names: list[str] = []
        while self._tokens[-1] != "}":
            if self._tokens[-1] in (";", ","):
                self._tokens.pop()
            elif self._tokens[-2:-1] == ["="]:  # such as the bounding box
                del self._tokens[max(len(self._tokens) - 3, 1) :]
            else:
                names += self._statement()
        self._tokens.pop()
        return names

    def _statement(self) -> list[str]:
        left = names = self._end()
        is_lone = True
        while "-" in self._tokens[-1][:2] and self._tokens[-1][0] not in '"[':
            edge, right = self._tokens.pop(), self._end()
            self._join(left, edge, right)
            left, names, is_lone = right, names + right, False
        if self._tokens[-1].startswith("["):
            words = re.findall(r"\w+", re.sub(QUOTED, "", self._tokens.pop()))
            self.latent += names * (
                is_lone and not {"latent", "unobserved", "u", "l"}.isdisjoint(words)
            )
        return names

    def _join(self, left: Iterable[str], edge: str, right: Iterable[str]) -> None:
        for a, b in product(left, right):
            if edge not in ("->", "<-", "<->"):
                raise ValueError(
                    f"text: the edge {a} {edge} {b} stands for several causal graphs. Orient it."
                )
            (self.bidirected if edge == "<->" else self.directed).append(
                (b, a) if edge == "<-" else (a, b)
            )
