"""A solution's part of a saved result."""

from __future__ import annotations

from typing import Any

from ..solvers.engine import read_solution
from ..solvers.solution import Solution

__all__ = ["read_solution", "solution_document"]


def solution_document(solution: Solution) -> dict[str, Any]:
    return solution.as_document()
