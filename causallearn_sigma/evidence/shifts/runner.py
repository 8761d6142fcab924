"""Running the shift test on many questions: each once, on the workers, within the time limit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from ...support.runtime import Runtime, TaskControl
from .drift import Drift
from .shift_test import Question

LEAST_SHARED = 5e6  # questions times rows, from which workers are worth starting
TIME_SHARE = 0.7  # of a time limit, so that some is left for the search


class ShiftRunner:
    def __init__(self, rows: int, drifts: list[Drift], runtime: Runtime) -> None:
        self.rows, self.drifts, self.runtime = rows, drifts, runtime
        self.complete = True
        self._known: dict[Any, Any] = {}

    def run(self, method: Callable[..., Any], questions: Sequence[Question]) -> list[Any]:
        """Return each question's outcome, or None where time ran out. None is worked out twice."""
        far_off = b"".join(drift.of_condition.tobytes() for drift in self.drifts)
        keys = [
            (
                method.__name__,
                v,
                given,
                baseline.tobytes(),
                None if among is None else among.tobytes(),
                far_off,
                *(d.of_variable[v] for d in self.drifts),
            )
            for v, given, baseline, _, among in questions
        ]
        new = {
            key: question
            for key, question in zip(keys, questions, strict=True)
            if key not in self._known
        }
        self._known.update(zip(new, self._share(method, list(new.values())), strict=True))
        return [self._known[key] for key in keys]

    def _share(self, method: Callable[..., Any], questions: Sequence[Question]) -> list[Any]:
        worth_sharing = len(questions) * self.rows > LEAST_SHARED
        runtime = self.runtime if worth_sharing else self.runtime.serial()
        answer = partial(_each, partial(method, drifts=self.drifts))
        with runtime.stage("Comparing conditions", len(questions)) as control:
            control = control.until(runtime.deadline(TIME_SHARE))
            found = runtime.deal(answer, questions, control, prefer="processes")
        self.complete &= all(outcome is not None for outcome in found)
        return found


def _each(
    method: Callable[[Question], Any], questions: Sequence[Question], control: TaskControl
) -> list[Any]:
    found = []
    for question in questions:
        found.append(None if control.expired else method(question))
        control.advance(1)
    return found
