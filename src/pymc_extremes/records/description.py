"""What is known of a record beside its numbers. Only this module reads or writes its ``attrs``."""

import json
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pymc_extremes.records.results import BlockMaxima, Peaks

# In place of codes that are already NaN: the user has spoken, so another code is only a warning.
_REMOVED = ("NaN",)


@dataclass(frozen=True)
class Description:
    """What a reader or an extraction tells every way in. A field travels under its own name."""

    format: str | None = None
    units: Mapping[Hashable, str] | str | None = None  # by column, or of the one quantity
    long_name: str | None = None
    time_column: Hashable = None
    value_column: Hashable = None
    counted_by: str | None = None  # "position" or "year": what per_year= uses for inferred dates
    separated_by: Sequence[str] = ()  # the columns that tell several series apart
    missing: Sequence[str | float] | None = None  # None asks for detection; () says all is data
    marked_bounds: Mapping[Any, str] = field(default_factory=dict)  # ">" or "<", by time
    extracted: bool = False  # whether the values are extremes that were taken from a series
    # Of block maxima:
    annual_maxima: bool = False
    minima: bool = False
    blocks_per_year: float | None = None
    were_minima: bool = False  # a table, whose user may have changed their sign since
    # Of a list of peaks:
    threshold: float | None = None
    years_observed: float | None = None
    observed_periods: Sequence[Sequence[str]] = ()  # the first and last day of each stretch
    peak_sum: float | None = None  # shows whether the rows are still those that were read

    @property
    def lists_peaks(self) -> bool:
        """Whether the rows are only the peaks over a threshold."""
        return self.threshold is not None and self.years_observed is not None

    def unit(self, column: Hashable = None) -> str | None:
        """The unit of one column, if it is known."""
        units = self.units.get(column) if isinstance(self.units, Mapping) else self.units
        return str(units) if units else None

    def codes(self, given: Any) -> Any:
        """The missing-value codes given in this call, or else at an earlier step."""
        return self.missing if given is None else given

    def settle(self, name: str, given: Any, default: Any) -> Any:
        """Return a keyword such as ``minima``, which must not contradict the extraction."""
        if (noted := getattr(self, name)) in (None, default):
            return given
        if given not in (default, noted):
            raise ValueError(
                f"{name}= disagrees with the extracted data. Set it in the extraction."
            )
        return noted


def _parsed(value: Any) -> Any:
    return json.loads(value) if isinstance(value, str) and value.startswith(("[", '{"')) else value


def _several(value: Any) -> tuple[Any, ...]:
    return tuple(np.atleast_1d(_parsed(value)).tolist())


def _truth(value: Any) -> bool:
    return bool(int(value))


# Files return a list of one as a scalar, and a truth value as a number.
_READERS: dict[str, Any] = {
    "units": lambda value: _parsed(value) if str(value).startswith("{") else value,
    **dict.fromkeys(["separated_by", "missing", "observed_periods"], _several),
    **dict.fromkeys(["extracted", "annual_maxima", "minima", "were_minima"], _truth),
    **dict.fromkeys(["blocks_per_year", "threshold", "years_observed", "peak_sum"], float),
}
_BLANK = vars(Description())


def describe(data: Any) -> Description:
    """Return the description that travels with a table, a series, a grid or one of its cells."""
    if isinstance(data, BlockMaxima | Peaks):
        label = None if data.label == data.name else data.label
        about = replace(describe(data.table), units=data.units, minima=data.minima)
        return replace(about, long_name=label, extracted=True)
    attrs, found = getattr(data, "attrs", {}), {}
    for name in (name for name in _BLANK if attrs.get(name) is not None):
        try:
            found[name] = _READERS.get(name, lambda value: value)(attrs[name])
        except (TypeError, ValueError):
            continue  # another program's attribute of the same name, such as threshold="30 mm"
    years = getattr(data, "coords", {}).get("year")
    if years is not None and years.size > 1 and found.get("blocks_per_year", 0) > 1:
        # Attributes outlive a selection, such as the winters of a grid of seasons.
        most = np.unique(years, return_counts=True)[1].max()
        found["blocks_per_year"] = min(found["blocks_per_year"], float(most))
    return Description(**found)


def _storable(value: Any) -> Any:
    """What netCDF and Zarr can hold."""
    if isinstance(value, Mapping | list):
        return json.dumps(value)
    return int(value) if isinstance(value, bool) else value


def described[T](data: T, about: Description | None = None, **changes: Any) -> T:
    """Write `about`, or else the data's own description, with some changes; return the data."""
    about = replace(about or describe(data), **changes)
    attrs = {k: v for k, v in data.attrs.items() if k not in _BLANK}  # type: ignore[attr-defined]
    for name, value in vars(about).items():
        if value != _BLANK[name]:
            plain = list(value) if isinstance(value, tuple) else value
            attrs[name] = _storable(plain) if hasattr(data, "dims") else plain
    data.attrs = attrs  # type: ignore[attr-defined]
    return data


def once_removed(codes: Any) -> tuple[str, ...] | None:
    """What the next step is told, once the stated codes have become NaN."""
    return None if codes is None else _REMOVED if np.size(codes) else ()
