"""Open a saved fit, or a saved combination of fits."""

import os
from typing import Any

from pymc_extremes.api.combination import Combination
from pymc_extremes.api.fit import Fit
from pymc_extremes.api.region import RegionFit
from pymc_extremes.combined import storage
from pymc_extremes.combined.rules import Rule
from pymc_extremes.regions.origin import RegionOrigin
from pymc_extremes.storage import netcdf
from pymc_extremes.storage.origin import Origin


def _restored(saved: storage.Saved) -> Fit | Combination:
    idata, record, arrays = saved
    if whole := record.get(storage.KEY):
        members = {name: _restored(own) for name, own in storage.members_of(saved)}
        return Combination(members, Rule.decode(whole["rule"]), whole["notes"])
    kind, origin = (RegionFit, RegionOrigin) if "region" in record else (Fit, Origin)
    fit = kind(origin.decode(record, arrays), idata)
    fit._posterior.rows().law(slice(1))
    return fit


def load(path: str | os.PathLike[str]) -> Any:
    """Open a file written by ``save``. Nothing is resampled, and no code in the file is run.

    Returns
    -------
    Fit or Combination

    Raises
    ------
    ValueError
        If the file is damaged, is not a saved fit, or comes from a newer release.

    Examples
    --------
    >>> fit = pe.fit(pe.datasets.load("portpirie"), random_seed=1)
    >>> fit.save("portpirie.nc")
    >>> pe.load("portpirie.nc").summary().equals(fit.summary())
    True
    """
    saved = netcdf.read(path)
    try:
        return _restored(saved)
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise netcdf.damaged(path, error) from error
