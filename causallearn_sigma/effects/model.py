"""A causal model with fitted mechanisms, and the questions that it answers."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..data.datasets import Study
from ..data.imputed import Factor
from ..data.intake import Description, Recipe, read_again
from ..data.repair import Repair
from ..factors.constructs import with_constructs
from ..factors.finding import augment
from ..graphs.nodes import Node
from ..innovations.steadying import for_effects
from ..mechanisms import document as documents
from ..mechanisms.equations import Mechanisms
from ..mscm.model import MSCM, ConvergenceError
from ..support.options import check_positive, check_whole
from ..support.runtime import Runtime
from .as_mscm import as_mscm
from .contributions import contributions
from .counterfactuals import counterfactuals
from .effect import Effect
from .factor_scores import with_factor_scores
from .identifier import Graphs
from .inquiry import Inquiry
from .predictions import (
    dose_response,
    open_variables,
    predictions,
    warn_of_extrapolation,
    warn_of_open_effects,
)
from .query import DIFFERENCE
from .root_causes import root_causes
from .row_reading import read_rows
from .shared_past import through_unfitted
from .simulation import Intervened
from .totals import Totals, resolution
from .unidentified import MOST_OPEN, open_shares

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SAMPLED_GRAPHS = 10
IN_NO_DRAW = 1e-4  # a path with a lower probability


@dataclass(frozen=True, eq=False, repr=False)
class FittedModel:
    """Mechanisms that were fitted to each of several graphs, in the columns' own units.

    It comes from `result.model` or `fit_model`. Every answer is averaged over the graphs, and its
    interval covers both their differences and the error of the fit.
    """

    _fitted: Mechanisms
    _graphs: Graphs
    _recipe: Recipe | None
    _study: Study | None = None  # the rows, which are never saved

    @property
    def nodes(self) -> tuple[Node, ...]:
        """The variables."""
        return tuple(v for v in self._fitted.encoding.variables if not isinstance(v, Factor))

    def __repr__(self) -> str:
        count = len(self._fitted.graphs)
        graphs = "one given graph" if self._graphs.is_given else f"{count} drawn graphs"
        kind = "non-linear" if self._fitted.has_curves else "linear"
        return f"<FittedModel of {len(self.nodes)} variables: {kind}, on {graphs}>"

    def __getstate__(self) -> tuple[Any, ...]:
        recipe = self._recipe and tuple(self._recipe)
        variables = self._fitted.encoding.variables
        return documents.as_document(self._fitted), variables, tuple(self._graphs), recipe

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        document, nodes, graphs, recipe = state
        fitted, recipe = documents.from_document(document, nodes), recipe and Recipe(*recipe)
        vars(self).update(_fitted=fitted, _graphs=Graphs(*graphs), _recipe=recipe, _study=None)

    @cached_property
    def _totals(self) -> Totals:
        return Totals(self._fitted)

    def effects(self, cause: Any = None, outcome: Any = None, level: float = 0.9) -> pd.DataFrame:
        """Return the effect of each variable on each other, the strongest first.

        An effect is the mean change in the outcome for each unit that the cause is held higher.
        The order is by its size in standard deviations.

        Parameters
        ----------
        cause, outcome : node or list, optional
            Keep only the effects of these, or on these.
        level : float, default 0.9
            The probability that an interval is to hold its effect.

        Returns
        -------
        DataFrame
            `cause`, `outcome`, the `probability` of any path, the `direct` and the `total` effect,
            and `low` and `high` for the total. Beside a category the effects are NaN. So is one
            that the rows cannot identify, whose interval is infinite.

        Raises
        ------
        ValueError
            If a name is no variable.

        Examples
        --------
        >>> from causallearn_sigma import MSCM, fit_model, neural
        >>> system = MSCM({"a": neural({}), "b": neural({"a": 2.0}, activation="linear")})
        >>> model = fit_model(system.graph, system.sample(5000, seed=0))
        >>> model.effects(outcome="b").total.round(1).tolist()
        [2.0]
        """
        check_positive("level", level, below=1)
        encoding, graphs = self._fitted.encoding, self._graphs
        causes, outcomes = self._chosen(cause, "cause"), self._chosen(outcome, "outcome")
        first, found = encoding.first_columns, np.zeros((4, len(self.nodes), len(outcomes)))
        found[3] = 1
        may_act = graphs.paths[np.ix_(causes, outcomes)].max(axis=1, initial=0) > IN_NO_DRAW
        for some, summary in self._totals.summaries(first[causes[may_act]], level):
            found[:, encoding.owner[some]] = summary[:, :, first[outcomes]]
        total, low, high, without = found[:, causes]
        pairs, columns = np.ix_(causes, outcomes), np.ix_(first[causes], first[outcomes])
        if not graphs.is_given:
            unseen = resolution(self._fitted)[first[outcomes]] * (graphs.paths[pairs] > 0)
            unseen = unseen * -ndtri(np.minimum((1 - level) / 2 / np.maximum(without, 1e-9), 0.5))
            low, high = (
                np.where(unseen > 0, pick(end, sign * unseen), end)
                for pick, end, sign in ((np.minimum, low, -1), (np.maximum, high, 1))
            )
        is_number = np.outer(encoding.is_number[causes], encoding.is_number[outcomes])
        is_open = open_shares(self._fitted, first[causes])[:, first[outcomes]] > MOST_OPEN
        is_open |= through_unfitted(self.nodes, graphs.paths)[pairs]
        low, high = np.where(is_open, -np.inf, low), np.where(is_open, np.inf, high)
        direct = np.where(self._totals.open_direct() > MOST_OPEN, np.nan, self._totals.direct())
        units = np.where(is_number, encoding.scale[columns[1]] / encoding.scale[columns[0]], np.nan)
        a, b = np.nonzero(causes[:, None] != outcomes)
        order = np.lexsort((-graphs.paths[pairs][a, b], -np.abs(total[a, b])))
        a, b, names = a[order], b[order], pd.Index(self.nodes, tupleize_cols=False)
        numbers = {
            "direct": direct[columns],
            "total": np.where(is_open, np.nan, total),
            "low": np.minimum(low, total),
            "high": np.maximum(high, total),
        }
        ends = {"cause": names[causes[a]], "outcome": names[outcomes[b]]}
        table = pd.DataFrame({**ends, "probability": graphs.paths[pairs][a, b]})
        return table.assign(
            **{name: (array * units)[a, b] + 0.0 for name, array in numbers.items()}
        )

    def _standardized_totals(self) -> pd.DataFrame:
        encoding, names = self._fitted.encoding, pd.Index(self.nodes, tupleize_cols=False)
        first, is_number = encoding.first_columns[: len(names)], encoding.is_number[: len(names)]
        totals = np.vstack(
            [summary[0][:, first] for _, summary in self._totals.summaries(first, 0.9)]
        )
        is_number = np.outer(is_number, is_number)
        is_number &= open_shares(self._fitted, first)[:, first] <= MOST_OPEN
        return pd.DataFrame(np.where(is_number, totals, np.nan), names, names)

    def _chosen(self, names: Any, argument: str) -> np.ndarray:
        if names is None:
            return np.flatnonzero(
                [argument == "outcome" or v not in self._aside for v in self.nodes]
            )
        names = names if isinstance(names, list | set | pd.Index | np.ndarray) else [names]
        return np.unique([self._position(v, argument) for v in names]).astype(int)

    @property
    def _aside(self) -> dict[Node, Repair]:
        return self._recipe.aside if self._recipe else {}

    def _position(self, name: Any, argument: str) -> int:
        """A column that took no part in the search can at most be an outcome."""
        repair = self._aside.get(name) if isinstance(name, Hashable) else None
        if repair and not (argument == "outcome" and name in self.nodes):
            raise ValueError(
                f"{argument}: {repair.action} To study its effects, list it in kinds, and drop any "
                "column that it is made from."
            )
        return self._fitted.encoding.position(name, argument)

    def effect(
        self,
        cause: Node | list[Node],
        outcome: Node,
        level: float = 0.9,
        *,
        between: Any = None,
        by: Node = None,
        among: Mapping[Node, Any] | None = None,
        scale: str = DIFFERENCE,
        through: Node = None,
        data: Any = None,
        **description: Any,
    ) -> Effect:
        """Estimate one effect with care, and say what it assumes.

        It uses an experiment on the cause if there is one, else adjustment, an instrument or the
        front door. Adjustment is cross-fitted and doubly robust, and gives the mean over all rows.

        Parameters
        ----------
        cause, outcome : node
            The two variables. A list of causes is changed at once.
        level : float, default 0.9
            The probability that the interval is to hold the effect.
        between : pair, optional
            Two values or labels of the cause, from and to. By default the effect is for one unit.
            For several causes, two dicts or lists of values.
        by : node, optional
            Also estimate it for each label or range of this column, in `table`, and test whether
            those differ.
        among : dict, optional
            Only for the rows in which each column has a value, one of a list, or passes a function.
            The cause's own value gives the effect on the treated.
        scale : {"difference", "ratio", "odds"}
            How the outcome's two means are compared.
        through : node, optional
            A mediator. The estimate is then the natural indirect effect, and `table` has the direct
            and the total one too.
        data : table or tables, optional
            The data of the first call, which a model that was saved or pickled has no longer.
        **description
            With `data`, any of `regime`, `batch`, `groups`, `sample_weight` and `counts` that had
            a value for each row.

        Raises
        ------
        ValueError
            If the rows are not at hand, the outcome is a category, the cause is one and `between`
            is missing, or the cause affects a column of `by` or `among`.

        References
        ----------
        Forré and Mooij, "Causal Calculus in the Presence of Cycles, Latent Confounders and
        Selection Bias", UAI 2019.

        Chernozhukov et al., "Double/Debiased Machine Learning for Treatment and Structural
        Parameters", The Econometrics Journal, 2018.

        Examples
        --------
        >>> from causallearn_sigma import MSCM, fit_model, neural
        >>> system = MSCM({"a": neural({}), "b": neural({"a": 2.0}, activation="linear")})
        >>> model = fit_model(system.graph, system.sample(5000, seed=0))
        >>> round(model.effect("a", "b", between=(0, 0.5)).estimate, 1)
        1.0
        """
        check_positive("level", level, below=1)
        study = self._rows(data, description)
        return Inquiry(self, study).effect(
            cause, outcome, level, between, by, among, scale, through
        )

    def _outcome(self, name: Node) -> int:
        if not self._fitted.encoding.is_number[y := self._position(name, "outcome")]:
            raise ValueError(
                f"outcome: {name!r} is a category, which has no mean. Use predict() for the "
                "shares of its levels, or replace it by a 0/1 column for the level that matters."
            )
        return y

    def _rows(self, data: Any, description: dict[str, Any]) -> Study:
        if wrong := [
            name for name in description if data is None or name not in Description._fields
        ]:
            raise TypeError(f"effect() got an unexpected argument {wrong[0]!r}.")
        if data is not None:
            known = (
                self._recipe,
                tuple(v for v in self.nodes if v not in self._aside),
                with_constructs,
            )
            is_found = not self._graphs.is_given
            study = read_again(
                data, description, *known, spare=not is_found, steadies=is_found, unrolls=is_found
            )
            return self._with_factors(for_effects(study))
        if self._study is None:
            raise ValueError(
                "This model was saved without its rows, which effect() needs. Pass data= the data "
                "of the first call, or use effects()."
            )
        return self._study

    def _with_factors(self, study: Study) -> Study:
        if (variables := self._fitted.encoding.variables) == self.nodes:
            return study if self._graphs.is_given else study.with_spare()
        inputs = [variables[v] for v in np.flatnonzero(self._graphs.is_exogenous)]
        if (
            study := augment(study, inputs, (), Runtime()).recorded.with_spare()
        ).variables != variables:
            raise ValueError(
                "data: these rows do not show the model's hidden factors. Pass the data of the "
                "first call, or call sigma_cd() again."
            )
        return study

    def predict(
        self,
        do: Mapping[Node, Any] | None = None,
        level: float = 0.9,
        *,
        shift: Mapping[Node, float] | None = None,
    ) -> pd.DataFrame:
        """Return each variable's mean under an intervention, with an interval for that mean.

        Beyond the values that were seen, curves go on straight, and a warning says so.

        Parameters
        ----------
        do : dict, optional
            The value or label at which each target is held.
        level : float, default 0.9
            The probability that an interval is to hold its mean.
        shift : dict, optional
            What is added to each of these targets, which still follow their causes.

        Returns
        -------
        DataFrame
            `mean`, `low` and `high` by variable. A category has a row `name=level` for each share.
            A mean that the rows cannot identify is NaN, with an infinite interval.

        Raises
        ------
        ConvergenceError
            If a feedback loop has no steady state.

        Examples
        --------
        >>> from causallearn_sigma import MSCM, fit_model, neural
        >>> system = MSCM({"a": neural({}), "b": neural({"a": 2.0}, activation="linear")})
        >>> model = fit_model(system.graph, system.sample(5000, seed=0))
        >>> model.predict(do={"a": 1})["mean"].round(1).tolist()
        [1.0, 2.0]
        """
        check_positive("level", level, below=1)
        return predictions(self._fitted, *self._settings(do, shift), level)

    def response(
        self, cause: Node, outcome: Node, level: float = 0.9, *, values: Iterable[Any] | None = None
    ) -> pd.DataFrame:
        """Return the dose-response curve: the outcome's mean if the cause is held at each value.

        The columns are `estimate`, `low` and `high`, over all graphs, as from `predict`.

        Parameters
        ----------
        cause, outcome : node
            The two variables.
        level : float, default 0.9
            The probability that the band is to hold the mean, at each value.
        values : list, optional
            The doses. By default the cause's labels, or 13 values across its usual range.
        """
        check_positive("level", level, below=1)
        x, y = self._position(cause, "cause"), self._outcome(outcome)
        if x == y:
            raise ValueError(f"cause and outcome are both {cause!r}. Name two variables.")
        return dose_response(self._fitted, x, y, values, level)

    def draw_response(
        self, cause: Node, outcome: Node, ax: Axes | None = None, **options: Any
    ) -> Axes:
        """Draw the dose-response curve with its band.

        Parameters
        ----------
        cause, outcome : node
            The two variables.
        ax : matplotlib Axes, optional
            Where to draw. By default, a new figure.
        **options
            `level` and `values`, as for `response`.
        """
        from ..pictures.responses import draw_doses

        table = self.response(cause, outcome, **options)
        return draw_doses(table, outcome, options.get("level", 0.9), ax)

    def counterfactual(
        self,
        rows: Any,
        do: Mapping[Node, Any] | None = None,
        level: float | None = None,
        *,
        shift: Mapping[Node, float] | None = None,
    ) -> pd.DataFrame:
        """Return the rows as they would have been under an intervention, with their own noise.

        A value is the median over the graphs and the errors of the fit, or the likeliest label. No
        data can confirm that a row keeps its noise. A column that they cannot identify is NaN.

        Parameters
        ----------
        rows : DataFrame, Series, dict or array
            One row or more, with the model's variables. Gaps stay gaps.
        do, shift : dict, optional
            As for `predict`.
        level : float, optional
            Return three such tables side by side: `estimate`, and the `low` and `high` ends of an
            interval with this probability.
        """
        check_positive("level", 0.9 if level is None else level, below=1)
        fitted, encoding, (held, shifted) = (
            self._fitted,
            self._fitted.encoding,
            self._settings(do, shift),
        )
        warn_of_extrapolation(encoding, list(held.items()), 3)
        change, values = (
            Intervened.of(encoding, held, shifted),
            read_rows(rows, encoding, self._recipe)[0],
        )
        found = counterfactuals(fitted, with_factor_scores(fitted, values), change, level or 0.9)
        found[:, list(held)] = np.array(list(held.values()))[:, None]
        found[:, open_variables(fitted, change)] = np.nan
        given = (
            rows if isinstance(rows, pd.DataFrame) else pd.DataFrame(index=range(values.shape[1]))
        )
        tables = {name: given.copy() for name in ("estimate", "low", "high")}
        for table, own in zip(tables.values(), found, strict=True):
            for v, name in enumerate(self.nodes):
                if name not in table or not np.array_equal(own[v], values[v], equal_nan=True):
                    codes = np.nan_to_num(own[v], nan=-1) if encoding.labels[v] else own[v]
                    table[name] = encoding.labelled(v, codes)
        return tables["estimate"] if level is None else pd.concat(tables, axis=1)

    def contributions(self, outcome: Node, rows: Any = None) -> pd.Series:
        """Return the share of the outcome's variance that starts at each variable, itself included.

        The shares are Shapley values of the variables' own noise, and add up to one. A hidden
        factor has a share, and any other hidden cause is shared out among its effects.

        Parameters
        ----------
        outcome : node
            The variable to explain.
        rows : DataFrame, Series, dict or array, optional
            Share out the change of its mean in these rows instead. What works against that change
            has a negative share.
        """
        fitted, y = self._fitted, self._outcome(outcome)
        if rows is not None:
            rows = with_factor_scores(fitted, read_rows(rows, fitted.encoding, self._recipe)[0])
        index = pd.Index(fitted.encoding.shown_names, name="variable", tupleize_cols=False)
        shares = pd.Series(contributions(fitted, y, rows) + 0.0, index, name="share")
        return shares.sort_values(ascending=False, kind="stable")

    def _settings(self, do: Any, shift: Any) -> tuple[dict[int, float], dict[int, float]]:
        encoding, found = self._fitted.encoding, []
        for argument, given in ("do", do), ("shift", shift):
            if not isinstance(given, Mapping | pd.Series | None):
                raise TypeError(
                    f"{argument} must be a dict such as {{{self.nodes[0]!r}: 1.5}}, not {given!r}."
                )
            values = {
                self._position(v, argument): value
                for v, value in dict({} if given is None else given).items()
            }
            for v in values if argument == "shift" else ():
                if encoding.labels[v] or not encoding.is_number[v]:
                    raise ValueError(f"shift: {self.nodes[v]!r} has labels. Hold it with do=.")
            found.append({v: encoding.number(v, value, argument) for v, value in values.items()})
        if both := found[0].keys() & found[1].keys():
            raise ValueError(f"{self.nodes[min(both)]!r} is in both do and shift. Keep it in one.")
        return found[0], found[1]

    def sample(
        self, n: int, do: Mapping[Node, Any] | None = None, seed: Any = None
    ) -> pd.DataFrame:
        """Draw rows from the fitted mechanisms of several graphs.

        Parameters
        ----------
        n : int
            The number of rows.
        do : dict, optional
            The value or label at which each target is held.
        seed : int or numpy.random.Generator, optional
            The source of randomness.

        Raises
        ------
        ConvergenceError
            If a feedback loop has no steady state.
        """
        check_whole("n", n, 0)
        encoding, rng, held = (
            self._fitted.encoding,
            np.random.default_rng(seed),
            self._settings(do, None)[0],
        )
        warn_of_extrapolation(encoding, list(held.items()), 3)
        warn_of_open_effects(self._fitted, held)
        settings = {self.nodes[v]: value for v, value in held.items()}
        graphs = rng.permutation(len(self._fitted.graphs))[:SAMPLED_GRAPHS]
        parts, errors = list[pd.DataFrame](), list[ConvergenceError]()
        for graph in graphs:  # each draws its share of what is still lacking
            count = (n - sum(map(len, parts))) // (len(graphs) - len(parts) - len(errors))
            try:
                parts.append(
                    as_mscm(self._fitted, graph).sample(count, settings, rng, tolerance=1e-6)
                )
            except ConvergenceError as error:
                errors.append(error)
        if len(errors) >= len(parts):
            raise errors[0]
        values = np.vstack(parts)
        values = values[rng.permutation(n) % max(len(values), 1)]
        return pd.DataFrame(
            {name: encoding.labelled(v, values[:, v]) for v, name in enumerate(self.nodes)}
        )

    @cached_property
    def mscm(self) -> MSCM:
        """The likeliest graph with its fitted mechanisms. Labels are codes, and factors nodes."""
        return as_mscm(self._fitted, 0)

    def root_causes(self, rows: Any, *, outcome: Any = None) -> pd.DataFrame:
        """Rank the variables whose own mechanism has changed in new rows.

        A variable that only follows its causes is not blamed.

        Parameters
        ----------
        rows : DataFrame, Series, dict or array
            One row or more, with the model's variables, or a construct's items in its place. Gaps
            and new labels are allowed.
        outcome : node, optional
            A symptom. The variables are then ranked by how much of its change they explain.

        Returns
        -------
        DataFrame
            By variable, the `probability` of a change in level or spread, and the `size` by which
            its mean is off what its causes predict. With `outcome`, also the `contribution`: the
            part of the outcome's change that starts at that variable, in the outcome's units.
            A hidden factor has a row if it has likely changed.

        Raises
        ------
        ValueError
            If a variable is lacking, or the outcome is a category.

        References
        ----------
        Budhathoki, Janzing, Blöbaum and Ng, "Why Did the Distribution Change?", AISTATS 2021.

        Examples
        --------
        >>> from causallearn_sigma import MSCM, fit_model, neural
        >>> system = MSCM({"a": neural({}), "b": neural({"a": 2.0}, activation="linear")})
        >>> model = fit_model(system.graph, system.sample(5000, seed=0))
        >>> model.root_causes({"a": 5, "b": 10}).index[0]
        'a'
        """
        encoding = self._fitted.encoding
        symptom = None if outcome is None else self._outcome(outcome)
        values, errors = read_rows(rows, encoding, self._recipe)
        return root_causes(self._fitted, with_factor_scores(self._fitted, values), errors, symptom)
