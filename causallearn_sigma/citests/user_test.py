"""A test that the user passed as a class, a factory or objects, and how to get one for a table."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..data.datasets import Dataset, Study
from ..graphs.nodes import Node

_RANDOM_LOCK = threading.RLock()


@contextmanager
def borrowed_random_state(seed: int) -> Iterator[None]:
    """Let causal-learn's tests draw from NumPy's global generator, on one core, and restore it."""
    from joblib import parallel_config

    with _RANDOM_LOCK, parallel_config(backend="sequential"):
        state = np.random.get_state()
        np.random.seed(seed % 2**32)
        try:
            yield
        finally:
            np.random.set_state(state)


@contextmanager
def explaining(test: str, dataset: Dataset, what: str) -> Iterator[None]:
    """Say where someone else's code failed, and what may help."""
    try:
        yield
    except Exception as error:
        gaps = np.flatnonzero(np.isnan(dataset.values).any(axis=0))
        remedy = "Check the test's options, and that it suits these columns."
        if len(gaps):
            name = dataset.columns[gaps[0]]
            remedy = f"Column {name!r} has missing values (NaN): pass missing='testwise'."
        raise ValueError(
            f"On {dataset.title}, the test {test} {what}: {error}. {remedy}"
        ) from error


@dataclass(frozen=True, eq=False)
class UserTest:
    """Either a `factory` with its options, or one object for each dataset."""

    name: str
    factory: Callable[..., Any] | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    objects: Sequence[Any] | Mapping[Node, Any] = ()
    testwise: bool = False  # then the factory is never shown a missing value

    def for_study(self, study: Study) -> UserTest:
        """Match the objects to the datasets."""
        if not self.objects:
            return self
        labels, given = [d.label for d in study.datasets], self.objects
        objects = dict(given if isinstance(given, Mapping) else zip(labels, given, strict=False))
        compares = any(d.is_context for d in study.datasets)
        if len(given) != len(labels) or set(objects) != set(labels) or compares:
            raise ValueError(
                "independence_test_method: a test object is tied to one table, so give one for "
                f"each of the {len(labels)} dataset(s). Unknown conditions need a class "
                "or factory."
            )
        for dataset in study.datasets:
            shape = np.shape(getattr(objects[dataset.label], "data", dataset.values))
            if shape != dataset.values.shape:
                raise ValueError(
                    f"The test object for {dataset.title} was built on data of shape {shape}, "
                    f"not {dataset.values.shape}. Build it on that dataset."
                )
        return replace(self, objects=objects)

    def build(self, dataset: Dataset, seed: int = 0) -> Any:
        if self.factory is None:
            return self.objects[dataset.label]  # type: ignore[call-overload]
        values, gaps = dataset.values.copy(), np.isnan(dataset.values)
        if self.testwise and gaps.any():
            values = np.where(gaps, values[gaps.argmin(axis=0), np.arange(gaps.shape[1])], values)
        with explaining(self.name, dataset, "could not be set up"), borrowed_random_state(seed):
            built = self.factory(values, **self.options)
        if not callable(built):
            raise TypeError(
                f"independence_test_method returned {built!r}. A factory must return a test, "
                "which is called as test(x, y, given) and returns a p-value."
            )
        return built

    def values_seen(self, dataset: Dataset) -> np.ndarray:
        """Return the table inside the object for a dataset, with the gaps that `build` filled."""
        values = np.array(self.build(dataset).data, float)
        if self.factory and self.testwise and values.shape == dataset.values.shape:
            values[np.isnan(dataset.values)] = np.nan
        return values
