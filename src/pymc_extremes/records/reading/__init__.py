"""Files to tidy tables: bytes to a grid of cells, to named columns, to numbers and dates."""

from pymc_extremes.records.reading.table import read_table

__all__ = ["read_table"]
