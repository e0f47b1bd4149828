"""The matrix of a formula's ordinary terms, for the data and for new rows."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_extremes.limits import MOST_COEFFICIENTS, check_size
from pymc_extremes.messages import DataWarning, warn
from pymc_extremes.model.formula import sources_of_width, term_of, whole_number_columns
from pymc_extremes.records import names
from pymc_extremes.records.wording import listed

_MOST_NUMBERED_CATEGORIES = 12


def _warn_of_numbers_as_text(name: str, levels: pd.Index) -> None:
    many = len(levels) > _MOST_NUMBERED_CATEGORIES
    measures = names.is_year(name) or (many and not (names.is_label(name) or names.is_key(name)))
    if measures and pd.to_numeric(levels, errors="coerce").notna().all():
        warn(
            f"{name} holds numbers as text, such as {levels[0]!r}, so each of its {len(levels)} "
            f"values gets a coefficient of its own. For a trend, convert it with pd.to_numeric; "
            f"for categories, write C({name}).",
            DataWarning,
        )


def _as_fitted_categories(values: pd.Series, levels: pd.Index) -> pd.Categorical:
    """Formulaic would copy a number into every column of a category."""
    codes = levels.astype(object).get_indexer(values.astype(object))
    if (codes < 0).any():
        raise ValueError(
            f"A category in newdata was not in the fitted data: {values.name} is "
            f"{values[codes < 0].tolist()[0]!r}, and was fitted with "
            f"{listed(map(repr, levels.tolist()))}. To predict for new groups, model them with "
            f"group({values.name})."
        )
    return pd.Categorical.from_codes(codes, levels)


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


def _width(factor: Any, frame: pd.DataFrame) -> float:
    """About how many columns a factor gives, found without making them."""
    from formulaic import Formula

    text = [str(name) for name, cells in frame.items() if cells.dtype.kind == "O"]
    if factor.eval_method.value != "python":
        return frame[factor.expr].nunique() if factor.expr in text else 1
    categories, width = sources_of_width(factor.expr, text)
    _check_width(factor.expr, width)
    for term in reversed(categories):  # the innermost first, so that each is safe to evaluate
        if (name := term.strip("`")) in frame:
            width *= frame[name].nunique()
        else:
            values = _build(Formula([term_of(term)]), frame, na_action="ignore")
            width *= len(values.drop_duplicates())
        _check_width(factor.expr, width)
    return width


def _check_width(term: object, count: float) -> None:
    if count > MOST_COEFFICIENTS:
        raise ValueError(
            f"With {term} the formula has about {count:,.0f} coefficients, and the limit is "
            f"{MOST_COEFFICIENTS:,}. Model many categories with group(column), convert numbers "
            "that are held as text with pd.to_numeric, and give a curve fewer degrees of freedom."
        )


def _check_terms(terms: Sequence[Any], frame: pd.DataFrame) -> None:
    count = 0.0
    for term in terms:
        count += math.prod(_width(factor, frame) for factor in term.factors)
        _check_width(term, count)
    check_size(int(count) * len(frame), "The formula's matrix", "Use group(column) for categories.")


class Design:
    """Columns for a formula's ordinary terms, with the centres and widths of the fitted data."""

    def __init__(self, terms: Sequence[Any], frame: pd.DataFrame) -> None:
        self._spec, self.names = None, []
        self.matrix = np.empty((len(frame), 0))
        self._levels: dict[str, pd.Index] = {}
        self._whole: set[str] = set()
        if terms:
            from formulaic import Formula

            # A category with no rows, perhaps because they were dropped, has no effect to estimate.
            categorical = frame.select_dtypes("category").items()
            frame = frame.assign(
                **{str(k): v.cat.remove_unused_categories() for k, v in categorical}
            )
            for factor in dict.fromkeys(factor for term in terms for factor in term.factors):
                self._note(factor, frame)
            _check_terms(terms, self._widened(frame))
            built = _build(Formula(["1", *terms]), self._widened(frame), na_action="ignore")
            self._spec, self.matrix = built.model_spec, built.to_numpy(dtype=float)[:, 1:]
            # PyMC and netCDF both give these marks a meaning.
            self.names = [c.replace("/", "÷").replace("::", ":") for c in built.columns[1:]]
        self.centres, self.widths = self.matrix.mean(axis=0), self.matrix.std(axis=0)
        self._refuse_collinear()

    def _note(self, factor: Any, frame: pd.DataFrame) -> None:
        """Learn which columns a factor takes as categories."""
        if factor.eval_method.value == "python":
            self._whole |= whole_number_columns(factor.expr)
        elif factor.eval_method.value == "lookup" and frame[factor.expr].dtype.kind == "O":
            cells = frame[factor.expr]
            self._levels[factor.expr] = pd.Categorical(cells).categories
            if not isinstance(cells.dtype, pd.CategoricalDtype):
                _warn_of_numbers_as_text(factor.expr, self._levels[factor.expr])

    def _widened(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Integers as floats, since a power overflows even 64 bits without a word."""
        integers = [name for name, cells in frame.items() if cells.dtype.kind in "iu"]
        return frame.astype({name: np.int64 if name in self._whole else float for name in integers})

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
        matched = {k: _as_fitted_categories(frame[k], levels) for k, levels in self._levels.items()}
        frame = self._widened(frame.assign(**matched))
        return _build(self._spec, frame).to_numpy(dtype=float)[:, 1:] - self.centres
