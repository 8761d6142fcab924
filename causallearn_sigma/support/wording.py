"""Counts and probabilities in words."""

from __future__ import annotations


def count_text(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def percent(probability: float) -> str:
    """Only what is certain reads 0% or 100%."""
    if 0 < probability < 0.01:
        return "<1%"
    return f"{probability if probability == 1 else min(probability, 0.99):.0%}"


def signed(value: float) -> str:
    """Two or three digits of an effect, with its sign."""
    size = abs(value)
    return f"{value:+,.0f}" if 99.5 <= size < 1e7 else f"{value:+.{2 + (size >= 1)}g}"
