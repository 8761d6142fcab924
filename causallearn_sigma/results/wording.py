"""Counts and probabilities in words."""

from __future__ import annotations

from ..searching.marks import Mark

WORTH_NAMING = 0.05  # the probability of an open edge's less likely direction


def count_text(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def percent(probability: float) -> str:
    """Only what is certain reads 0% or 100%."""
    if 0 < probability < 0.01:
        return "<1%"
    return f"{probability if probability == 1 else min(probability, 0.99):.0%}"


def chances_text(mark: Mark) -> str:
    """Return, say, "a → b 70%, b → a 20%"."""
    if mark.probability is None:
        return ""
    a, b = mark.source, mark.target
    ways = [(mark.probability, f"{a} {'↔' if mark.edge == '<->' else '→'} {b}")]
    if mark.probability_back is not None:
        ways = sorted([*ways, (mark.probability_back, f"{b} → {a}")], key=lambda way: -way[0])
    shown = [ways[0], *(way for way in ways[1:] if way[0] >= WORTH_NAMING)]
    return ", ".join(f"{edge} {percent(value)}" for value, edge in shown)
