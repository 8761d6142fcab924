"""Counts and probabilities in words."""

from __future__ import annotations

from ..searching.marks import Mark

WORTH_NAMING = 0.1  # the probability of an open edge's less likely readings


def count_text(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def percent(probability: float) -> str:
    """Only what is certain reads 0% or 100%."""
    if 0 < probability < 0.01:
        return "<1%"
    return f"{probability if probability == 1 else min(probability, 0.99):.0%}"


def chances_text(mark: Mark) -> str:
    """Return, say, "a → b 70%, b → a 20%"."""
    a, b = mark.source, mark.target
    ways = [
        (mark.probability, f"{a} {'↔' if mark.edge == '<->' else '→'} {b}"),
        (mark.probability_back, f"{b} → {a}"),
        (mark.probability_hidden, f"{a} ↔ {b}"),
    ]
    known = sorted(((p, edge) for p, edge in ways if p is not None), key=lambda way: -way[0])
    shown = [*known[:1], *(way for way in known[1:] if way[0] >= WORTH_NAMING)]
    return ", ".join(f"{edge} {percent(value)}" for value, edge in shown)
