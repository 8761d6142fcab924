"""Reading `background_knowledge` as a list of features that must hold."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Sequence
from itertools import permutations
from typing import Any

from ..graphs.features import AllOf, Direct, Feature
from ..graphs.nodes import Node, listing, suggestion


def read_knowledge(knowledge: Any, variables: Sequence[Node]) -> tuple[Feature, ...]:
    if knowledge is None:
        return ()
    if isinstance(knowledge, AllOf):  # apart, so that a conflict names only the guilty parts
        return knowledge.parts
    if isinstance(knowledge, Feature):
        return (knowledge,)
    if isinstance(knowledge, list | tuple):
        return tuple(f for item in knowledge for f in read_knowledge(item, variables))
    if hasattr(knowledge, "forbidden_rules_specs"):
        return tuple(_edge_rules(knowledge, variables))
    raise TypeError(
        "background_knowledge must be causal-learn's BackgroundKnowledge, a feature such as "
        f"~Direct('a', 'b'), or a list of these, not {knowledge!r}."
    )


def _edge_rules(knowledge: Any, variables: Sequence[Node]) -> Iterator[Feature]:
    from causallearn.graph.GraphNode import GraphNode

    names = [str(v) for v in variables]
    specs = knowledge.forbidden_rules_specs | knowledge.required_rules_specs
    for node in [*(node for pair in specs for node in pair), *knowledge.tier_value_map]:
        if node.get_name() not in names:
            raise ValueError(
                f"background_knowledge mentions {node.get_name()!r}, which is not a variable. "
                + suggestion(node.get_name(), names)
            )
    for cause, effect in knowledge.required_rules_specs:
        if cause == effect:
            raise ValueError(f"background_knowledge requires a self-loop at {cause}. Remove it.")
    patterns = knowledge.forbidden_pattern_rules_specs | knowledge.required_pattern_rules_specs
    for pattern in sorted({pattern for pair in patterns for pattern in pair}):
        _check_pattern(pattern, names)
    for a, b in permutations(variables, 2):
        ends = GraphNode(str(a)), GraphNode(str(b))
        if knowledge.is_required(*ends):
            yield Direct(a, b)
        if knowledge.is_forbidden(*ends):
            yield ~Direct(a, b)


def _check_pattern(pattern: str, names: list[str]) -> None:
    try:
        matches = [name for name in names if re.match(pattern, name)]
    except re.error as error:
        raise ValueError(
            f"background_knowledge: {pattern!r} is no regular expression ({error}). Escape it."
        ) from None
    if not matches:
        raise ValueError(
            f"background_knowledge: the pattern {pattern!r} matches no variable. "
            + suggestion(pattern, names)
        )
    if pattern in names and len(matches) > 1:
        warnings.warn(
            f"background_knowledge: patterns match prefixes, as in fci(), so {pattern!r} matches "
            f"{listing(matches)}. Write {pattern + '$'!r} for the one variable.",
            stacklevel=2,
        )
