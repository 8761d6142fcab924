"""What a shock to one series does to all of them, step by step."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_matrix, identity
from scipy.sparse.linalg import splu

from ..graphs.nodes import Node, suggestion
from ..support.options import check_flag, check_positive, check_whole
from .past import Past

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_CELLS = 200_000  # steps times variables


@dataclass(frozen=True, eq=False, repr=False)
class SeriesModel:
    """The `model` of a call with `lags`: mean slopes within and across steps, for each draw."""

    nodes: tuple[Node, ...]
    _past: Past
    _labels: frozenset[Node]  # the columns that have no units

    def __repr__(self) -> str:
        return f"A model of {len(self.nodes)} series. Ask it for impulse_response(cause)."

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(
            f"The model of a series has impulse_response() and draw_response(), and no {name}. "
            "The direct effects are in result.lag_table."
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
        if cause not in self.nodes or cause in self._labels:
            raise ValueError(
                f"cause: {cause!r} is no numeric variable of the model. "
                + suggestion(cause, [v for v in self.nodes if v not in self._labels])
            )
        if (steps + 1) * len(self.nodes) > MOST_CELLS:
            raise ValueError(f"steps must be below {MOST_CELLS // len(self.nodes):,}.")
        paths = self._paths(self.nodes.index(cause), steps, lasting=lasting)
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

    def _paths(self, cause: int, steps: int, *, lasting: bool) -> np.ndarray:
        """Return `[step, draw, outcome]`. All draws are one sparse system."""
        (draws, lags, size, _), (draw, lag, a, b) = self._past.shape, self._past.places
        effects = self._past.effects * (b != cause if lasting else 1)
        now, *earlier = (
            csr_matrix(
                (effects[lag == k], ((draw * size + b)[lag == k], (draw * size + a)[lag == k])),
                (draws * size,) * 2,
            )
            for k in range(lags)
        )
        system = splu((identity(draws * size) - now).tocsc())
        shock, paths = np.tile(np.eye(size)[cause], draws), list[np.ndarray]()
        for step in range(steps + 1):
            passed = sum(own @ path for own, path in zip(earlier, paths[::-1], strict=False))
            paths.append(system.solve(passed + shock * (lasting or not step)))
        return np.reshape(paths, (steps + 1, draws, size))
