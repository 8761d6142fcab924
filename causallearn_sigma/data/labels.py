"""Catching labels that were typed in two ways, and reporting several faults at once."""

from __future__ import annotations

import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable
from itertools import combinations

from ..graphs.nodes import Node


def refuse_lookalikes(
    labels: Iterable[Node], what: str, tables: Iterable[Collection[Node]] = ()
) -> None:
    """Refuse labels that differ only in case, spaces or type, which is how typing slips look.

    Case does tell two columns apart, such as t and T, where one table has them both.
    """

    def bare(label: Node) -> str:
        return "".join(unicodedata.normalize("NFKC", str(label)).split())

    groups = defaultdict(list)
    for label in labels:
        groups[bare(label).casefold()].append(label)
    for first, second in (pair for group in groups.values() for pair in combinations(group, 2)):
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
