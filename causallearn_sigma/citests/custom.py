"""The user's own test, of which nothing is known but how to call it."""

from __future__ import annotations

from collections.abc import Sequence

from ..data.datasets import Dataset
from .adapter import Adapter


class Custom(Adapter):
    name = "custom"

    @property
    def title(self) -> str:
        return self.user_test.name if self.user_test else self.name

    def check(self, datasets: Sequence[Dataset], *, testwise: bool) -> None:
        super().check(datasets, testwise=True)  # it may have its own way with missing values

    def deletes_rows(self) -> bool:
        return not self.has_objects
