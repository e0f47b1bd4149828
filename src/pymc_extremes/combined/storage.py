"""Several fits in one file: each member's groups and arrays, under its number."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from pymc_extremes.combined.rules import Rule
from pymc_extremes.storage.origin import UNADJUSTED, Origin

KEY = "combination"  # in the record of such a file
# The others are as large as draws times observations, and a loaded member makes them again.
_KEPT = ("posterior", UNADJUSTED, "sample_stats", "observed_data", "constant_data")

type Saved = tuple[xr.DataTree, dict[str, Any], dict[str, np.ndarray]]


def of_fit(origin: Origin, idata: xr.DataTree) -> Saved:
    """A fit as a member."""
    kept = {group: idata[group].to_dataset() for group in _KEPT if group in idata.children}
    tree = xr.DataTree.from_dict(kept)
    return tree, *origin.encode(tree)


def pack(members: Mapping[str, Saved], rule: Rule, notes: list[str]) -> Saved:
    """What `netcdf.write` takes."""
    groups: dict[str, Any] = {}
    arrays: dict[str, Any] = {}
    records = []
    for k, (name, (tree, record, own)) in enumerate(members.items()):
        records.append([name, record])
        groups |= {f"member{k}_{key}": node.to_dataset() for key, node in tree.children.items()}
        arrays |= {f"member{k}_{key}": values for key, values in own.items()}
    whole = {"rule": rule.encode(), "notes": notes, "members": records}
    return xr.DataTree.from_dict(groups), {KEY: whole}, arrays


def _own[T](items: Mapping[Any, T], k: int) -> dict[str, T]:
    prefix = f"member{k}_"
    return {key.removeprefix(prefix): v for key, v in items.items() if key.startswith(prefix)}


def members_of(saved: Saved) -> Iterator[tuple[str, Saved]]:
    """Each member's name, and what its own file would hold."""
    tree, record, arrays = saved
    groups = {name: node.to_dataset() for name, node in tree.children.items()}
    for k, (name, own) in enumerate(record[KEY]["members"]):
        yield name, (xr.DataTree.from_dict(_own(groups, k)), own, _own(arrays, k))
