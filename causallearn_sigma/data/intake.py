"""The one way in for data: from the arguments that describe it to a checked study."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from ..graphs.nodes import Node, listing, one_or_several
from .cautions import cautions
from .datasets import Study
from .knockdowns import with_knockdowns_soft
from .reading import read_study
from .rows import with_rows_read
from .targets import Soft, Unknown

BY_ROW = ("a label for each row",)  # stands for labels that were passed as such, and are not kept
ROW_LABELS = "regime", "batch", "groups", "sample_weight", "counts"


class Description(NamedTuple):
    """The arguments that say how to read the data."""

    targets: Any = None
    regime: Any = None
    node_names: Iterable[Node] | None = None
    kinds: Any = None
    control: Any = None
    batch: Any = None
    groups: Any = None
    sample_weight: Any = None
    counts: Any = None
    constructs: Any = None  # `with_constructs` reads these, once the items are read


def read_data(
    data: Any,
    description: Description,
    *,
    allow_gaps: bool = True,
    names_only: bool = False,
    corrects: bool = True,
    reorders: bool = True,
    softens: bool = True,
    allow_constants: bool = False,
) -> Study:
    """Read the data and warn of its faults.

    `corrects` says whether a series will be allowed for, `reorders` whether rows may be put in
    another order, and `softens` whether conditions may be read anew: a target that still
    follows its causes as soft, and many combinations of guides as single guides. A given graph
    can `allow_constants`: columns with one value or none, which may change in new rows.
    """
    study = read_study(
        data,
        *description[:4],
        **{name: getattr(description, name) for name in Description._fields[4:-1]},
        allow_gaps=allow_gaps,
        names_only=names_only,
        splits_guides=softens,
        allow_constants=allow_constants,
    )
    study = with_rows_read(study, corrects=corrects, reorders=reorders)
    study = with_knockdowns_soft(study) if softens else study
    faults, shapeless = cautions(study, grouped=description.groups is not None)
    for fault in faults:
        warnings.warn(fault, stacklevel=4)
    return replace(study, shapeless=study.shapeless | shapeless).noting(*faults)


def only_columns(
    data: Any, wanted: Iterable[Node], options: Mapping[str, Any]
) -> tuple[Any, list[Node]]:
    """Return a plain table without the columns that are not wanted, and their names.

    They may be dates or remarks, which could not be read. `options` may name columns to keep.
    """
    names = set(map(str, wanted))
    for name, items in own.items() if isinstance(own := options.get("constructs"), Mapping) else ():
        names = names - {str(name)} | set(map(str, one_or_several(items)))
    is_plain = all(options.get(name) is None for name in ("regime", "targets", "node_names"))
    if not (is_plain and isinstance(data, pd.DataFrame) and names <= set(map(str, data.columns))):
        return data, []
    names |= {str(label) for label in map(options.get, ROW_LABELS) if isinstance(label, str | int)}
    names |= set(map(str, kinds)) if isinstance(kinds := options.get("kinds"), Mapping) else set()
    others = [v for v in data.columns if str(v) not in names]
    return data.drop(columns=others), others


class Recipe(NamedTuple):
    """How a study was read, in plain values and without its rows, so that it can be read again."""

    datasets: tuple[tuple[Node, int, str, tuple[Node, ...]], ...]  # label, rows, what, and targets
    row_labels: tuple[Any, ...]  # as in ROW_LABELS
    node_names: tuple[Node, ...] | None
    kinds: tuple[tuple[Node, str], ...]
    constructs: tuple[tuple[Any, ...], ...] = ()  # each a `Construct` in plain tuples

    @classmethod
    def of(cls, study: Study, description: Description) -> Recipe:
        labels = (getattr(description, name) for name in ROW_LABELS)
        return cls(
            tuple(
                (
                    d.label,
                    len(d.values),
                    type(d.intervention).__name__,
                    tuple(sorted(d.targets, key=str)),
                )
                for d in study.datasets
            ),
            tuple(
                label if label is None or isinstance(label, str | int | tuple) else BY_ROW
                for label in labels
            ),
            None if description.node_names is None else study.variables,
            tuple(
                (v, column.kind) for v, column in study.datasets[0].kinds.items() if column.declared
            ),
        )

    def measuring(self, study: Study) -> Recipe:
        """Add how the study's constructs are measured."""
        plain = ((*own[:2], tuple(map(tuple, own.items))) for own in study.imputed.constructs)
        return self._replace(constructs=tuple(plain))

    def description(self, given: Mapping[str, Any]) -> Description:
        labels = dict(zip(ROW_LABELS, self.row_labels, strict=False))  # format 4 has no weights
        for name in (name for name in labels if labels[name] is not None and name not in given):
            if labels[name] == BY_ROW:
                raise ValueError(
                    f"{name} had a label for each row, which is not saved. Pass it with data."
                )
        targets = {
            label: Unknown()
            if what == "Unknown"
            else Soft(names)
            if what == "Soft"
            else list(names)
            for label, _, what, names in self.datasets
        }
        items = {name: [item[0] for item in own] for name, _, own in self.constructs}
        return Description(targets, None, self.node_names, dict(self.kinds))._replace(
            **{"constructs": items or None, **labels, **given}
        )

    def check(self, study: Study) -> None:
        before = {label: rows for label, rows, _, _ in self.datasets}
        for d in study.datasets:
            if len(d.values) != before.get(d.label):
                raise ValueError(
                    f"data: {d.title} has {len(d.values):,} rows, and the tests were run on "
                    f"{before.get(d.label, 0):,}. Pass the data of the first call, or call "
                    "sigma_cd()."
                )


def read_again(
    data: Any,
    given: Mapping[str, Any],
    recipe: Recipe | None,
    variables: tuple[Node, ...],
    with_constructs: Callable[[Study, Any], Study],
    *,
    spare: bool = False,
) -> Study:
    """Read the data of an earlier call, which with `spare` did not use all the columns.

    `given` are the arguments that are passed again.
    """
    description = recipe.description(given) if recipe else Description(**given)
    if spare and recipe and len(recipe.datasets) == 1:
        data = only_columns(data, variables, {**description._asdict(), "targets": None})[0]
    study = read_data(data, description, allow_constants=spare)
    study = with_constructs(study, description.constructs)
    if spare and set(variables) < set(study.variables):
        study = study.of_variables(variables)
    if differing := set(study.variables) ^ set(variables):
        raise ValueError(
            "data and the result do not have the same variables: "
            f"{listing(sorted(differing, key=str))}. "
            "Pass the data of the first call, with its regime, batch and groups."
        )
    if recipe:
        recipe.check(study)
    return replace(study, variables=variables)
