"""Writing and reading the text format of dagitty (Textor et al., 2016)."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from itertools import product

from .general_graph import MarkedEdge
from .nodes import Node, Pair

EDGES = {"-->": "->", "<->": "<->", "o->": "@->", "o-o": "@-@"}
# In dagitty's grammar a backslash escapes only a quote or a line's end, and else stands for itself.
QUOTED = r'"(?:\\"|[^"\\]|\\(?!"))*"'
NAME = rf"{QUOTED}(?:\s*\+\s*{QUOTED})*|[\w.]+|-\d[\w.]*"
TOKEN = re.compile(rf"\[(?:{QUOTED}|[^\]])*\]|<->|<-@?|@-[>@-]|--@?|->|{NAME}|\S")
ATTRIBUTE = re.compile(rf"({NAME})(?:\s*=\s*({NAME}))?")
HEAD = re.compile(
    r"\s*(?:strict\s+)?(dag|mag|pdag|pag|digraph|graph)\b[^{]*(\{.*\})\s*",
    re.DOTALL | re.IGNORECASE,
)
HIDDEN, SELECTED = {"latent", "unobserved", "u", "l"}, {"selected", "s"}


def as_dagitty(
    nodes: Sequence[Node], edges: Sequence[MarkedEdge], latent: Sequence[Node] = ()
) -> str:
    def quoted(name: Node) -> str:
        text = str(name)
        if re.search(r"\\$|[\x00-\x1f\x7f]", text) or text == "graph":
            raise ValueError(
                f"dagitty cannot read the name {text!r}: none may be 'graph', end in a backslash "
                "or hold a control character. Rename the column."
            )
        return (
            text if re.fullmatch(r"[A-Za-z0-9_.]+", text) else '"' + text.replace('"', r"\"") + '"'
        )

    kind = "pag" if any("o" in edge for _, edge, _ in edges) else "dag"
    lines = [
        *(quoted(v) + " [latent]" * (v in latent) for v in nodes),
        *(f"{quoted(a)} {EDGES[edge]} {quoted(b)}" for a, edge, b in edges),
    ]
    return "".join(f"{line}\n" for line in (f"{kind} {{", *lines, "}"))


def _unquoted(token: str) -> str:
    parts = (part[1:-1] for part in re.findall(QUOTED, token))
    return re.sub(r'\\[\r\n]+|\\(")', r"\1", "".join(parts)) if token[0] == '"' else token


class DagittyReader:
    """Reads statements such as `a -> {b c} <- d` and `u [latent]`."""

    def __init__(self, text: str) -> None:
        if not (isinstance(text, str) and (match := HEAD.fullmatch(text))):
            raise ValueError("text is not in dagitty's format, which looks like 'dag { a -> b }'.")
        if (kind := match[1].lower()) in ("mag", "pag"):
            raise ValueError(
                f"text is a {kind}, which stands for several causal graphs: its arrows show "
                "ancestry. Choose one, and write it as a dag."
            )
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
            if not re.fullmatch(NAME, token):
                found = repr(token) if token else "its end"
                raise ValueError(f"text has {found} where a name should be. Quote odd names.")
            if self._tokens[-1] == "{" and token == "subgraph":
                return self._end()
            self.nodes[name := _unquoted(token)] = None
            return [name]
        names: list[str] = []
        while self._tokens[-1] != "}":
            if self._tokens[-1] in (";", ","):
                self._tokens.pop()
            elif self._tokens[-2:-1] == ["="]:  # such as the bounding box
                del self._tokens[max(len(self._tokens) - 3, 1) :]
            elif self._tokens[-1] == "graph" and self._tokens[-2].startswith("["):
                del self._tokens[-2:]
            else:
                names += self._statement()
        self._tokens.pop()
        return names

    def _statement(self) -> list[str]:
        left = names = self._end()
        is_lone = True
        while re.fullmatch(r"[<@]?--?[>@]?", self._tokens[-1]):
            edge, right = self._tokens.pop(), self._end()
            self._join(left, edge, right)
            left, names, is_lone = right, names + right, False
        if self._tokens[-1].startswith("["):
            keys = {_unquoted(key) for key, _ in ATTRIBUTE.findall(self._tokens.pop())}
            self.latent += names * (is_lone and not HIDDEN.isdisjoint(keys))
            if is_lone and not SELECTED.isdisjoint(keys):
                raise ValueError(
                    f"text marks {names[0]!r} as selected, and under selection the rows misstate "
                    "the effects. Remove that node, and pass sample_weight if you know its chances."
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
