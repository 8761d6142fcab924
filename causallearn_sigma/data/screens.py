"""Reading a screen's labels, such as "STAT1" or "JAK1+JAK2", as what was done."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any

from ..graphs.nodes import Node, listing, suggestion
from .targets import Soft, Unknown, as_tuple

MOST_NAMED = 5
NO_GUIDE = "no guide"  # the label of a row of zeros in a table of guides
GUIDE_NUMBER = re.compile(r"(.+?)(_\d+|[_.-](sg|g|guide|gRNA|sgRNA)[_.-]?\d+)", re.IGNORECASE)


def parts_of(label: Node, known: Collection[str]) -> list[str]:
    """Split "A+B", and "A_B" if both are `known` names. "A_g1" is a guide for a known "A"."""
    if (text := str(label)) in known:
        return [text]
    if "+" in text:
        return [name for part in text.split("+") for name in parts_of(part.strip(), known)]
    if all(part in known for part in text.split("_")):
        return text.split("_")
    guide = GUIDE_NUMBER.fullmatch(text)
    return [guide[1] if guide and guide[1] in known else text.strip()]


def entries_of_labels(
    labels: Sequence[Node], control: Any, stated: Mapping[Node, Any], variables: Sequence[Node]
) -> tuple[list[Any], list[Node]]:
    """Return an entry of `targets` for each label, and the labels that name no column.

    `stated` are the user's own entries. A named target is soft: a cut gene's RNA still varies.
    """
    column = {str(v): v for v in variables}
    folded = {name.strip().casefold(): v for name, v in column.items()}
    is_label = isinstance(control, Hashable) and control in set(labels)
    as_labelled = {label: label for label in labels}  # 0 is the label 0.0
    controls = [
        as_labelled.get(label, label) for label in ([control] if is_label else as_tuple(control))
    ]
    words = {NO_GUIDE, *map(str, controls)}
    known = words.union(column)

    def parts(label: Node) -> list[str]:
        return parts_of(label, known)

    used = {part for label in labels for part in parts(label)}
    if absent := [label for label in controls if str(label) not in used]:
        raise ValueError(
            f"control: no row is labelled {absent[0]!r}. {suggestion(absent[0], labels)}"
        )

    def entry(label: Node) -> Any:
        named = [part for part in parts(label) if part not in words]
        strangers = [part for part in named if part not in column]
        if alike := [part for part in strangers if part.casefold() in folded]:
            raise ValueError(
                f"The label {alike[0]!r} differs from the column {folded[alike[0].casefold()]!r} "
                "only in case or spaces. Spell them alike, or give the label an entry in targets."
            )
        return (
            Unknown() if strangers else Soft(dict.fromkeys(map(column.get, named))) if named else ()
        )

    entries = [stated[label] if label in stated else entry(label) for label in labels]
    pairs = zip(labels, entries, strict=True)
    return entries, [k for k, entry in pairs if isinstance(entry, Unknown) and k not in stated]


def note_on_strangers(labels: Sequence[Node]) -> str:
    return (
        f"No column is named by {listing(labels, MOST_NAMED)}, so the targets there are learned, "
        "as for Unknown(). List a control in control=, and known targets in targets=. "
        "Write several targets as 'A+B'."
    )
