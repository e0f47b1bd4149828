"""The matrix of a formula's ordinary terms, for the data and for new rows."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd


def _build(spec: Any, frame: pd.DataFrame, **options: Any) -> Any:
    from formulaic.errors import DataMismatchWarning, FormulaicError

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # Formulaic would go on, and treat an unknown category as the first one.
        warnings.simplefilter("error", DataMismatchWarning)
        try:
            matrix = spec.get_model_matrix(frame.reset_index(drop=True), context={}, **options)
        except DataMismatchWarning:
            raise ValueError(
                "A category in newdata was not in the fitted data. To predict for new groups, "
                "model them with group(column)."
            ) from None
        except FormulaicError as error:
            raise ValueError(f"Cannot compute the formula's terms. {error}") from None
    bad = ~np.isfinite(matrix.to_numpy(dtype=float))
    if bad.any():
        row, term = np.argwhere(bad)[0]
        raise ValueError(
            f"The term {matrix.columns[term]} is not finite at row {frame.index[row]}. Check the "
            "covariate's range against its transform."
        )
    return matrix


class Design:
    """Columns for a formula's ordinary terms, with the centres and widths of the fitted data."""

    def __init__(self, terms: Sequence[Any], frame: pd.DataFrame) -> None:
        self._spec, self.names = None, []
        self.matrix = np.empty((len(frame), 0))
        if terms:
            from formulaic import Formula

            # A category with no rows, perhaps because they were dropped, has no effect to estimate.
            categorical = frame.select_dtypes("category").items()
            frame = frame.assign(
                **{str(k): v.cat.remove_unused_categories() for k, v in categorical}
            )
            built = _build(Formula(["1", *terms]), frame, na_action="ignore")
            self._spec, self.matrix = built.model_spec, built.to_numpy(dtype=float)[:, 1:]
            # PyMC and netCDF both give these marks a meaning.
            self.names = [c.replace("/", "÷").replace("::", ":") for c in built.columns[1:]]
        self.centres, self.widths = self.matrix.mean(axis=0), self.matrix.std(axis=0)
        self._refuse_collinear()

    def _refuse_collinear(self) -> None:
        for name, width, centre in zip(self.names, self.widths, self.centres, strict=True):
            if width <= 1e-13 * abs(centre):
                raise ValueError(f"{name} is constant, so collinear with the intercept. Remove it.")
        if len(self.names) < 2:
            return
        _, values, vectors = np.linalg.svd(
            (self.matrix - self.centres) / self.widths,
            full_matrices=len(self.matrix) < len(self.names),
        )
        if len(self.names) >= len(self.matrix) or values[-1] < 1e-8 * values[0]:
            involved = np.array(self.names)[np.abs(vectors[-1]) > 1e-6]
            raise ValueError(
                f"These columns are collinear, so their effects cannot be told apart: "
                f"{', '.join(involved)}. Remove one. (For powers use poly(x, 3), and for cr or cc "
                "splines add constraints='center'.)"
            )

    def centred(self, frame: pd.DataFrame | None = None) -> np.ndarray:
        """The matrix at new rows, or at the fitted ones, less the fitted means."""
        if frame is None:
            return self.matrix - self.centres
        if self._spec is None:
            return np.empty((len(frame), 0))
        return _build(self._spec, frame).to_numpy(dtype=float)[:, 1:] - self.centres
