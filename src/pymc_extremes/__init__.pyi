# The public names, listed once: `lazy_loader` reads this file, and so do type checkers.
from . import datasets as datasets, ops as ops
from .api.combination import Combination as Combination
from .api.combining import average as average, largest_of as largest_of
from .api.extraction import peaks_over_threshold as peaks_over_threshold
from .api.fit import Fit as Fit, compare as compare
from .api.loading import load as load
from .api.model import Model as Model, fit as fit
from .api.region import RegionFit as RegionFit, fit_region as fit_region
from .api.threshold_choice import (
    ThresholdChoice as ThresholdChoice,
    choose_threshold as choose_threshold,
)
from .checks.verdict import Check as Check
from .distributions import (
    BGEV as BGEV,
    EGEV as EGEV,
    EGPD as EGPD,
    GEV as GEV,
    GGEV as GGEV,
    GLO as GLO,
    GNO as GNO,
    GPD as GPD,
    TGEV as TGEV,
    LargestOf as LargestOf,
    PCTail as PCTail,
    Pearson3 as Pearson3,
    RLargest as RLargest,
    Within as Within,
)
from .estimation.mle import MLE as MLE, Profile as Profile
from .estimation.thresholds import (
    parameter_stability as parameter_stability,
    plot_mean_residual_life as plot_mean_residual_life,
    plot_parameter_stability as plot_parameter_stability,
)
from .inference.sampling import sample as sample
from .inference.summit import find_MAP as find_MAP
from .levels.summary import summarise as summarise
from .messages import (
    ConvergenceWarning as ConvergenceWarning,
    DataWarning as DataWarning,
    ExtremesWarning as ExtremesWarning,
    ModelWarning as ModelWarning,
)
from .model.quantile import Quantile as Quantile
from .records import (
    BlockMaxima as BlockMaxima,
    LowOutliers as LowOutliers,
    Peaks as Peaks,
    block_maxima as block_maxima,
    low_outliers as low_outliers,
    mean_residual_life as mean_residual_life,
    read_table as read_table,
    stack_durations as stack_durations,
)
from .records.admitted.historical import Historical as Historical
from .regions.checks import RegionCheck as RegionCheck
from .regions.lmoments import lmoments as lmoments, plot_lmoments as plot_lmoments
from .sites.fitting import fit_sites as fit_sites

__version__: str
