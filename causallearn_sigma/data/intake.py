"""The one way in for data: from the arguments that describe it to a checked study."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from ..graphs.nodes import Node, listing, one_or_several
from ..support.options import check_flag
from .datasets import Study
from .knockdowns import with_knockdowns_soft
from .reading import read_study
from .repair import MODELLED, SET_ASIDE, Repair
from .repairs.shapes import misshapen
from .repairs.stack import StackedColumns
from .rows import has_a_past, with_rows_read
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
    repair: bool = True


def read_data(
    data: Any,
    description: Description,
    *,
    allow_gaps: bool = True,
    names_only: bool = False,
    corrects: bool = True,
    reorders: bool = True,
    softens: bool = True,
    steadies: bool = False,
    unrolls: bool = False,
    allow_constants: bool = False,
    wanted: Iterable[Node] | None = None,
    innovate: Callable[[Study], Study] | None = None,
) -> Study:
    """Read the data, and mend them.

    `corrects` says whether a series will be allowed for, `reorders` whether rows may be put in
    another order, and `softens` whether conditions may be read anew: a target that still
    follows its causes as soft, and many combinations of guides as single guides. A given graph
    can `allow_constants`: columns with one value or none, which may change in new rows.
    Only its nodes are `wanted`. `innovate` takes out what the past of a series explains,
    and `unrolls` says whether the columns of `lagged` will be read as the past.
    """
    check_flag("repair", description.repair)
    names = None if wanted is None else set(map(str, wanted))
    for items in (
        description.constructs.values() if isinstance(description.constructs, Mapping) else ()
    ):
        names = names and names.union(map(str, one_or_several(items)))
    study = read_study(
        data,
        *description[:4],
        **{name: getattr(description, name) for name in Description._fields[4:-2]},
        allow_gaps=allow_gaps,
        names_only=names_only,
        splits_guides=softens,
        allow_constants=allow_constants,
        repair=description.repair and not names_only,
        has_times=bool(innovate),
        wanted=names,
    )
    study = replace(study, is_lagged=unrolls and has_a_past(study))
    study = with_rows_read(
        innovate(study) if innovate else study,
        corrects=corrects,
        reorders=reorders,
        steadies=steadies,
    )
    study = with_knockdowns_soft(study) if softens else study
    if names_only or not (stack := StackedColumns(study)).rows:
        return study
    return replace(study, shapeless=study.shapeless.union(misshapen(stack)))


class Recipe(NamedTuple):
    """How a study was read, in plain values and without its rows, so that it can be read again."""

    datasets: tuple[tuple[Node, int, str, tuple[Node, ...]], ...]  # label, rows, what, and targets
    row_labels: tuple[Any, ...]  # as in ROW_LABELS
    node_names: tuple[Node, ...] | None
    kinds: tuple[tuple[Node, str], ...]
    constructs: tuple[tuple[Any, ...], ...] = ()  # each a `Construct` in plain tuples
    repairs: tuple[tuple[Any, ...], ...] | None = None  # None if the data were taken as they were
    header: tuple[Node, ...] = ()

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
            None if description.node_names is None else study.header,
            tuple(
                (v, column.kind) for v, column in study.datasets[0].kinds.items() if column.declared
            ),
            (),
            tuple(map(tuple, study.repairs)) if description.repair else None,
        )

    def measuring(self, study: Study) -> Recipe:
        """Add how the study's constructs are measured, and the header that has them."""
        plain = ((*own[:2], tuple(map(tuple, own.items))) for own in study.imputed.constructs)
        return self._replace(constructs=tuple(plain), header=study.header)

    @property
    def mended(self) -> list[Repair]:
        return [Repair(*own) for own in self.repairs or ()]

    @property
    def aside(self) -> dict[Node, Repair]:
        return {own.column: own for own in self.mended if own.problem in SET_ASIDE}

    @property
    def spare(self) -> tuple[Node, ...]:
        return tuple(own.column for own in self.mended if own.problem in MODELLED)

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
            **{"constructs": items or None, "repair": self.repairs is not None, **labels, **given}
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
    steadies: bool = False,
    unrolls: bool = False,
) -> Study:
    """Read the data of an earlier call, which with `spare` did not use all the columns.

    `given` are the arguments that are passed again.
    """
    description = recipe.description(given) if recipe else Description(**given)
    wanted = variables if spare else None
    study = read_data(
        data, description, allow_constants=spare, wanted=wanted, steadies=steadies, unrolls=unrolls
    )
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
