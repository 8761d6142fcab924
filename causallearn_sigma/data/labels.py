"""Labels that were typed in two ways, and reporting several faults at once."""

from __future__ import annotations

import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from itertools import combinations

from ..graphs.nodes import Node, listing
from .repair import SPELLING, Repair

INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u2060\ufeff\u00ad"))


def bare(label: Node) -> str:
    """Return a label without spaces, in one Unicode form."""
    return "".join(unicodedata.normalize("NFKC", str(label)).translate(INVISIBLE).split())


def _alike(labels: Iterable[Node]) -> list[list[Node]]:
    groups = defaultdict(list)
    for label in labels:
        groups[bare(label).casefold()].append(label)
    return list(groups.values())


def spellings(counts: Mapping[Node, int], preferred: Collection[Node] = ()) -> dict[Node, Node]:
    """Return the usual spelling of each label that has another one."""
    groups = _alike(counts)
    if len(groups) == 1 and len(set(map(bare, counts))) > 2:  # such as the genotypes AA, Aa and aa
        groups = [[v for v in counts if bare(v) == own] for own in dict.fromkeys(map(bare, counts))]
    found: dict[Node, Node] = {}
    for group in groups:
        usual = max(
            group, key=lambda v: (v in preferred, str(v) == str(v).strip(), counts[v], str(v))
        )
        found |= {v: usual for v in group if v != usual and v not in preferred}
    return found


def respelling(column: Node, usual: Mapping[Node, Node], cells: int, where: str) -> Repair:
    kept = listing(dict.fromkeys(usual.values()), 4)
    return Repair(column, SPELLING, cells, f"In {where}, {listing(usual, 4)} count as {kept}.")


def refuse_lookalikes(
    labels: Iterable[Node], what: str, tables: Iterable[Collection[Node]] = ()
) -> None:
    """Refuse labels that differ only in case, spaces or type, which is how typing slips look.

    Case does tell two columns apart, such as t and T, where one table has them both.
    """
    for first, second in (pair for group in _alike(labels) for pair in combinations(group, 2)):
        together = any(first in table and second in table for table in tables)
        if bare(first) == bare(second) or not together:
            raise ValueError(
                f"{what} {first!r} and {second!r} differ only in case, spaces or type. "
                "Spell them alike if they are the same, or give them clearly different names."
            )


def refuse_all(faults: list[str]) -> None:
    """Name every faulty column at once, so that one pass can mend them all."""
    if len(faults) > 1:
        raise ValueError(f"{len(faults)} columns cannot be used:\n  " + "\n  ".join(faults))
    if faults:
        raise ValueError(faults[0])
