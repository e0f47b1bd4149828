"""From files and series to extremes. Nothing here imports PyMC."""

from pymc_extremes.records.admitted.low_outliers import LowOutliers, low_outliers
from pymc_extremes.records.columns import choose_series
from pymc_extremes.records.extraction.blocks import block_maxima
from pymc_extremes.records.extraction.durations import stack_durations
from pymc_extremes.records.extraction.peaks import peaks_over_threshold
from pymc_extremes.records.extraction.thresholds import mean_residual_life
from pymc_extremes.records.reading import read_table
from pymc_extremes.records.results import BlockMaxima, Peaks

__all__ = [
    "BlockMaxima",
    "LowOutliers",
    "Peaks",
    "block_maxima",
    "choose_series",
    "low_outliers",
    "mean_residual_life",
    "peaks_over_threshold",
    "read_table",
    "stack_durations",
]
