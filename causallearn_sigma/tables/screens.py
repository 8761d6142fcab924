"""Reading a screen's labels, such as "STAT1" or "JAK1+JAK2", as what was done."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ..graphs.nodes import Node, listing, suggestion
from .targets import Soft, Unknown, as_tuple

MOST_NAMED = 5


def entries_of_labels(
    labels: Sequence[Node], control: Any, stated: Mapping[Node, Any], variables: Sequence[Node]
) -> tuple[list[Any], list[Node]]:
    """Return an entry of `targets` for each label, and the labels that name no column.

    `stated` are the user's own entries. A named target is soft: a cut gene's RNA still varies.
    """
    column = {str(v): v for v in variables}
    folded = {name.strip().casefold(): v for name, v in column.items()}
    controls = [control] if control in list(labels) else as_tuple(control)
    words = {str(label) for label in controls}

    def parts(label: Node) -> list[str]:
        whole = str(label) in column or str(label) in words
        return [str(label)] if whole else [part.strip() for part in str(label).split("+")]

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
        return Unknown() if strangers else Soft([column[p] for p in named]) if named else ()

    entries = [stated[label] if label in stated else entry(label) for label in labels]
    pairs = zip(labels, entries, strict=True)
    return entries, [k for k, own in pairs if isinstance(own, Unknown) and k not in stated]


def note_on_strangers(labels: Sequence[Node]) -> str:
    return (
        f"No column is named by {listing(labels, MOST_NAMED)}, so the targets there are learned, "
        "as for Unknown(). List a control in control=, and known targets in targets=."
    )
