"""What a shock to one series does to all of them, step by step."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.sparse import diags, identity
from scipy.sparse.linalg import splu

from ..data.intake import Recipe
from ..effects.row_reading import mended_rows
from ..graphs.nodes import Node, listing, suggestion
from ..support.options import check_flag, check_positive, check_whole
from .incidents import changed_series
from .past import Past

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_CELLS = 200_000  # steps times variables
USUAL_RANGE = 3.0  # standard deviations


@dataclass(frozen=True, eq=False, repr=False)
class SeriesModel:
    """The `model` of a call with `lags`: mean slopes within and across steps, for each draw."""

    nodes: tuple[Node, ...]
    _past: Past
    _labels: frozenset[Node]  # the columns that have no units
    _recipe: tuple[Any, ...] = ((), (), None, ())  # in plain values, which a pickle keeps

    def __repr__(self) -> str:
        return f"A model of {len(self.nodes)} series. Ask it for impulse_response(cause)."

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(
            f"The model of a series has impulse_response(), draw_response() and root_causes(), "
            f"and no {name}. The direct effects are in result.lag_table."
        )

    def impulse_response(
        self, cause: Node, steps: int = 10, level: float = 0.9, *, lasting: bool = False
    ) -> pd.DataFrame:
        """Return what a shock of one unit does to each `outcome`, at each `step` from 0.

        The `estimate` is the median over the draws, so `low` and `high` hold the doubt about the
        graph too. A curved effect counts by its mean slope.

        Parameters
        ----------
        cause : node
            The variable whose noise gets the shock. A loop within the step may amplify it.
        steps : int, default 10
            The last step.
        level : float, default 0.9
            The share of the draws that lie between `low` and `high`.
        lasting : bool, default False
            Hold the cause one unit higher from step 0 on, instead.
        """
        check_whole("steps", steps, 0)
        check_positive("level", level, below=1)
        check_flag("lasting", lasting)
        if (steps + 1) * len(self.nodes) > MOST_CELLS:
            raise ValueError(f"steps must be below {MOST_CELLS // len(self.nodes):,}.")
        paths = self._paths(self._position(cause, "cause"), steps, lasting=lasting)
        ends = np.quantile(paths, [0.5, (1 - level) / 2, (1 + level) / 2], axis=1)
        table = pd.DataFrame(
            {
                "outcome": pd.Index(self.nodes, tupleize_cols=False).repeat(steps + 1),
                "step": np.tile(np.arange(steps + 1), len(self.nodes)),
            }
        )
        table[["estimate", "low", "high"]] = ends.transpose(2, 1, 0).reshape(-1, 3) + 0.0
        return table[[v not in self._labels for v in table.outcome]].reset_index(drop=True)

    def draw_response(self, cause: Node, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the impulse response of the outcomes that most plainly move, each with its band.

        Parameters
        ----------
        cause : node
            The variable that gets the shock.
        ax : matplotlib Axes, optional
            Where to draw. By default, a new figure.
        **options
            `steps`, `level` and `lasting`, as for `impulse_response`.
        """
        from ..pictures.responses import draw_responses

        table = self.impulse_response(cause, **options)
        return draw_responses(table, cause, ax, lasting=options.get("lasting", False))

    def root_causes(self, rows: Any, *, outcome: Any = None) -> pd.DataFrame:
        """Rank the series whose own mechanism has changed in new rows, given their past.

        Parameters
        ----------
        rows : DataFrame or dict
            Steps that follow each other, in order. The first `lags` serve only as the past, so
            start before the trouble does.
        outcome : node, optional
            A symptom. The series are then ranked by how much of its change they explain.

        Returns
        -------
        DataFrame
            As from `FittedModel.root_causes`.
        """
        past, table = self._past, pd.DataFrame(rows)
        numeric = [v for v in self.nodes if v not in self._labels]
        if not len(past.usual):
            raise ValueError("This result was saved without what root causes need. Run it again.")
        ranges = past.usual[0, :, None] + np.outer(past.scale, [-USUAL_RANGE, USUAL_RANGE])
        columns = ((v, (), own) for v, own in zip(self.nodes, ranges, strict=True) if v in numeric)
        table = mended_rows(table, columns, Recipe(*self._recipe))
        if lacking := [v for v in numeric if v not in table or table[v].dtype.kind not in "biuf"]:
            raise ValueError(f"rows needs a column of numbers for {listing(lacking)}.")
        if len(table) < past.shape[1]:
            raise ValueError(
                f"rows has {len(table)} step(s), and the first {past.shape[1] - 1} are only the "
                "past. Add the steps before them."
            )
        at = [self.nodes.index(v) for v in numeric]
        moves = np.zeros((len(table), len(self.nodes)))
        moves[:, at] = table[numeric].to_numpy(float, na_value=np.nan) - past.usual[0, at]
        if np.isinf(moves).any():
            raise ValueError("rows has infinite values. Replace them by NaN.")
        symptom = None if outcome is None else self._position(outcome, "outcome")
        found = changed_series(past, moves, symptom)
        names = pd.Index(self.nodes, name="variable", tupleize_cols=False)
        return found[found.index.isin(at)].pipe(lambda own: own.set_axis(names[own.index]))

    def _position(self, name: Node, argument: str) -> int:
        if name not in self.nodes or name in self._labels:
            raise ValueError(
                f"{argument}: {name!r} is no numeric variable of the model. "
                + suggestion(name, [v for v in self.nodes if v not in self._labels])
            )
        return self.nodes.index(name)

    def _paths(self, cause: int, steps: int, *, lasting: bool) -> np.ndarray:
        """Return `[step, draw, outcome]`."""
        past, (draws, _, size, _) = self._past, self._past.shape
        (now, *earlier), of_shocks = map(
            past.by_lag, (past.effects - past.of_shocks, past.of_shocks)
        )
        shock, unit = np.tile(np.eye(size)[cause], draws), identity(draws * size)
        is_free = 1 - shock * lasting
        usual, system = (splu((unit - own).tocsc()) for own in (now, diags(is_free) @ now))
        paths, news = list[np.ndarray](), list[np.ndarray]()
        for step in range(steps + 1):
            terms = chain(
                *(
                    zip(*own, strict=False)
                    for own in ((earlier, paths[::-1]), (of_shocks[1:], news[::-1]))
                )
            )
            passed = sum((slopes @ values for slopes, values in terms), 0 * shock)
            paths.append(system.solve(passed * is_free + shock * (lasting or not step)))
            news.append(paths[-1] - usual.solve(passed))
        return np.reshape(paths, (steps + 1, draws, size))
