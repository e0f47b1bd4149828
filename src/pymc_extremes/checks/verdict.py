"""`Check`: what the tests of a fit found."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from pymc_extremes.display import html_report
from pymc_extremes.plots.data.replicates import Replicates

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Check:
    """The result of `Fit.check`.

    Attributes
    ----------
    table : pandas.DataFrame
        For each statistic of the tail: its ``observed`` value, its median in ``replicated``
        records, and ``p_value``, the share of those that are at least as extreme. Near 0 or 1 is a
        misfit.
    assumptions : pandas.DataFrame
        The same for the tests of trend, step, dependence and the lower tail that apply to this
        record. Here only a small p-value is a misfit.
    pit : pandas.Series
        Each observation's probability of non-exceedance, predicted from the others, by a refit
        where it sways the fit. These are uniform under a sound model. A censored one is drawn
        within its bounds.
    cpo : pandas.Series
        Each observation's density, predicted from the others. Latent values have none, and their
        `pit` is that of one posterior draw.
    scale : str
        "data", or "Gumbel residual" with covariates or censoring.
    problems : list of str
        Each finding, with what to do about it.
    tested : list of str
        The tests that were made in full. Those of time are among them only if each row's is known.
    notes : list of str
        What could not be tested, or not reliably, and why.
    """

    table: pd.DataFrame
    pit: pd.Series
    cpo: pd.Series
    scale: str
    problems: list[str]
    assumptions: pd.DataFrame = field(default_factory=pd.DataFrame)
    tested: list[str] = field(default_factory=list)
    _replicates: Replicates | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def p_values(self) -> pd.Series:
        """The p-value of each statistic of the tail."""
        return self.table["p_value"]

    @property
    def ok(self) -> bool:
        """Whether there is no finding. `notes` says what could not be tested."""
        return not self.problems

    @property
    def message(self) -> str:
        """The verdict in words."""
        if self.problems:
            return " ".join([*self.problems, *self.notes])
        passed = f"Nothing looks wrong in what was tested: {', '.join(self.tested)}."
        return " ".join([passed, *self.notes, "No test reaches beyond the record."])

    def plot(self, prob: float = 0.95, ax: Any = None) -> Figure:
        """Draw the record among its replicates, and each statistic among theirs.

        Parameters
        ----------
        prob : float
            The probability of the predictive band, which includes the scatter of a sample.
        ax : matplotlib.axes.Axes, optional
            Draw the record alone, on these axes.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from pymc_extremes.plots.replicates import draw

        assert self._replicates is not None
        return draw(self._replicates, self._both()["p_value"], prob, ax)

    def _both(self) -> pd.DataFrame:
        return pd.concat([table for table in (self.table, self.assumptions) if len(table)])

    def _lines(self) -> list[str]:
        verdict = [*self.problems, *self.notes] if self.problems else [self.message]
        return [*verdict, f"The tail is on the {self.scale} scale:"]

    def __repr__(self) -> str:
        table = self._both().to_string(float_format="{:.4g}".format, na_rep="")
        return "\n".join([*self._lines(), table])

    def _repr_html_(self) -> str:
        return html_report(self._lines(), self._both())
