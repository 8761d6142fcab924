"""Reading `background_knowledge` as a list of features that must hold."""

from __future__ import annotations

import re
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..graphs.features import AllOf, Ancestor, AnyOf, Direct, Feature, Not, PairFeature, named_nodes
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
    names = [str(v) for v in variables]
    known = set(names)
    specs = knowledge.forbidden_rules_specs | knowledge.required_rules_specs
    for node in [*(node for pair in specs for node in pair), *knowledge.tier_value_map]:
        if node.get_name() not in known:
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
    required, forbidden = _answers(knowledge, names)
    for a, b in np.argwhere((required | forbidden) & ~np.eye(len(names), dtype=bool)).tolist():
        if required[a, b]:
            yield Direct(variables[a], variables[b])
        if forbidden[a, b]:
            yield ~Direct(variables[a], variables[b])


def _answers(knowledge: Any, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return `is_required` and `is_forbidden` for all pairs. Each call would scan every rule."""
    from causallearn.graph.GraphNode import GraphNode
    from causallearn.utils.PCUtils.BackgroundKnowledge import BackgroundKnowledge

    nodes = [GraphNode(name) for name in names]
    required = _covered(
        knowledge.required_rules_specs, knowledge.required_pattern_rules_specs, names
    )
    forbidden = _covered(
        knowledge.forbidden_rules_specs, knowledge.forbidden_pattern_rules_specs, names
    )
    tier = np.array([knowledge.tier_value_map.get(node, np.nan) for node in nodes])
    is_closed = np.isin(tier, list(getattr(knowledge, "forbidden_within_tiers", ())))
    forbidden |= (tier[:, None] > tier) | ((tier[:, None] == tier) & is_closed)
    for method, answers in (("is_required", required), ("is_forbidden", forbidden)):
        ask = getattr(knowledge, method)
        if getattr(ask, "__func__", None) is not getattr(BackgroundKnowledge, method):
            # A subclass has rules of its own.
            answers[:] = [[a is not b and ask(a, b) for b in nodes] for a in nodes]
    return required, forbidden


def _covered(by_node: Any, by_pattern: Any, names: list[str]) -> np.ndarray:
    position = {name: k for k, name in enumerate(names)}
    covered = np.zeros((len(names),) * 2, bool)
    for cause, effect in by_node:
        covered[position[cause.get_name()], position[effect.get_name()]] = True
    matches = {
        pattern: np.flatnonzero([re.match(pattern, name) is not None for name in names])
        for pattern in {pattern for pair in by_pattern for pattern in pair}
    }
    for cause, effect in by_pattern:
        covered[matches[cause][:, None], matches[effect]] = True
    return covered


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


def without_columns(feature: Feature, parents: Mapping[Node, Sequence[Node]]) -> Feature:
    """Restate a feature without some columns, whose only edges are arrows from these parents."""
    if isinstance(feature, Not):
        return Not(without_columns(feature.part, parents))
    if isinstance(feature, AllOf | AnyOf):
        return type(feature)(tuple(without_columns(part, parents) for part in feature.parts))
    if not isinstance(feature, PairFeature) or parents.keys().isdisjoint([feature.a, feature.b]):
        return feature
    causes = parents.get(feature.b, ()) if isinstance(feature, Direct | Ancestor) else ()
    if feature.a in causes:
        return AllOf(())
    paths = (Ancestor(feature.a, v) for v in causes if isinstance(feature, Ancestor))
    return AnyOf(tuple(without_columns(path, parents) for path in paths))


def among_variables(knowledge: tuple[Feature, ...], aside: Collection[Node]) -> tuple[Feature, ...]:
    """Drop what only forbids an edge of a column that is set aside. Nothing else may name one."""
    kept = []
    for feature in knowledge:
        named = [v for v in named_nodes(feature) if v in aside]
        if named and not (isinstance(feature, Not) and isinstance(feature.part, PairFeature)):
            raise ValueError(
                f"background_knowledge: {feature}, but {named[0]!r} is set aside by a repair. List "
                "it in kinds to keep it, or pass repair=False."
            )
        kept += [feature] * (not named)
    return tuple(kept)
