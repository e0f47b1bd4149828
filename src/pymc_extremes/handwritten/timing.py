"""What a hand-written model's coordinates and data say of when its maxima were observed."""

from dataclasses import replace

import numpy as np

from pymc_extremes.messages import DataWarning, warn
from pymc_extremes.records import tables
from pymc_extremes.records.admitted.observations import Observations
from pymc_extremes.records.columns import is_dated
from pymc_extremes.records.gate import Gate
from pymc_extremes.records.gate.findings import Schedule

# The gate's other findings ask for terms and keywords, and this model may have its own answer.
_OF_THE_PACE = ("not one a block", "raw series")


def with_years(record: Observations, varies: bool) -> Observations:
    """Warn if the rows are closer than their blocks, and give each value its year."""
    frame = record.frame.iloc[record.rows_of(slice(None))]
    years = tables.years_of(frame)
    # A covariate called year may have been standardised.
    if years is None or not (years % 1 == 0).all():
        return record
    labels = frame[[name for name in frame if not is_dated(frame[name])]]
    schedule = Schedule(
        tables.times_of(frame),
        record.blocks_per_year,
        one_site=False,
        years=years,
        labels=labels,
        covariates=list(labels) if varies else (),
    )
    (gate := Gate()).inspect(schedule)
    for finding in (found for found in gate.findings if found.status in _OF_THE_PACE):
        warn(finding.message, DataWarning)
    return replace(record, year=np.array(years))
