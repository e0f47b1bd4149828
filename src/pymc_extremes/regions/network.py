"""Where the sites are, and the small sets of neighbours on which all the algebra is done.

No matrix is larger than one such set, so time and memory grow in proportion to the sites, and a
field may have any range. A network that fits in one set is solved exactly.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg, spatial

_WHOLE = 128  # up to so many sites are one set
_OWN, _NEIGHBOURS = 32, 56  # of each set in a larger network
_CANDIDATES = 32  # nearest sites of each member, among which a set's neighbours are chosen
JITTER = 1e-8  # on a correlation's diagonal, since nested catchments can share a centroid
_EARTH_KM = 6371.0
_LONGITUDE = re.compile(r"(lon|long|lng|longitude)([_ ].*)?", re.IGNORECASE)
_LATITUDE = re.compile(r"(lat|latitude)([_ ].*)?", re.IGNORECASE)
_EAST = re.compile(r"(x|east|easting)([_ ].*)?", re.IGNORECASE)
_NORTH = re.compile(r"(y|north|northing)([_ ].*)?", re.IGNORECASE)

# Matérn correlations by their smoothness, of distance over length scale.
KERNELS = {
    0.5: lambda r: np.exp(-r),
    1.5: lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
    2.5: lambda r: (1 + 5**0.5 * r + 5 / 3 * r * r) * np.exp(-(5**0.5) * r),
}


def correlation(smoothness: float, lengths_apart: np.ndarray) -> np.ndarray:
    """A field's correlation, kept above the subnormal numbers, which are slow."""
    return KERNELS[smoothness](np.minimum(lengths_apart, 30))


def _pair(names: Sequence[str], first: re.Pattern[str], second: re.Pattern[str]) -> list[str]:
    found = [[name for name in names if pattern.fullmatch(name)] for pattern in (first, second)]
    return [one[0] for one in found] if all(len(one) == 1 for one in found) else []


def named_coordinates(names: Sequence[str]) -> list[str]:
    """The two columns whose names say that they place a site, eastward first; or none."""
    return _pair(names, _EAST, _NORTH) or _pair(names, _LONGITUDE, _LATITUDE)


def in_degrees(names: Sequence[str]) -> list[str]:
    """The longitude and latitude, if the coordinates are those."""
    return _pair(names, _LONGITUDE, _LATITUDE) if len(names) == 2 else []


def in_one_piece(places: pd.DataFrame, beside: pd.DataFrame | None = None) -> pd.DataFrame:
    """Places whose longitudes, if any, do not jump by 360 degrees, or away from those `beside`."""
    if not (names := in_degrees(list(places))):
        return places
    east = places[names[0]]
    if beside is not None:
        middle = (beside[names[0]].min() + beside[names[0]].max()) / 2
        east = east - 360 * np.round((east - middle) / 360)
    elif (gaps := np.diff(ordered := np.sort(east))).max(initial=0) > 180:
        west = ordered[gaps.argmax() + 1]
        east = east + 360 * (east < west) - 360 * (west > 180)
    return places.assign(**{names[0]: east})


def as_points(coordinates: pd.DataFrame) -> np.ndarray:
    """Points whose straight distances are the sites'; in kilometres, for degrees on the globe."""
    for name in (name for name, cells in coordinates.items() if cells.dtype.kind not in "iuf"):
        raise TypeError(f"The coordinate {name} must hold numbers, not {coordinates[name].dtype}.")
    if not (names := in_degrees(list(coordinates))):
        return coordinates.to_numpy(dtype=float)
    for name, limit in zip(names, (360, 90), strict=True):
        if (largest := coordinates[name].abs().max()) > limit:
            raise ValueError(
                f"{name} reaches {largest:g}, so it is not in degrees. If the coordinates are "
                "projected, name them x and y."
            )
    east, north = np.radians(coordinates[names].to_numpy(dtype=float)).T
    flat = np.cos(north)
    return _EARTH_KM * np.column_stack([flat * np.cos(east), flat * np.sin(east), np.sin(north)])


@dataclass(frozen=True)
class Neighbourhood:
    """Some sites, after the neighbours that they are judged with."""

    members: np.ndarray
    given: int  # how many of the members are those neighbours
    distances: np.ndarray

    @property
    def own(self) -> np.ndarray:
        return self.members[self.given :]


class Network:
    """The sites' points. Without coordinates they stand in a row, which only groups them."""

    def __init__(self, coordinates: pd.DataFrame) -> None:
        self.size, self.is_placed = len(coordinates), bool(coordinates.shape[1])
        row = np.arange(float(self.size))[:, None]
        self.points = as_points(coordinates) if self.is_placed else row
        self.extent = float(np.linalg.norm(np.ptp(self.points, axis=0)))
        self.tree = spatial.KDTree(self.points)

    @cached_property
    def gaps(self) -> np.ndarray:
        """From each distinct place to the nearest other."""
        places = np.unique(self.points, axis=0)
        return spatial.KDTree(places).query(places, [2])[0][:, 0]

    def _compact(self, sites: np.ndarray) -> Iterator[np.ndarray]:
        """Cut some sites into groups that lie together."""
        groups = -(-len(sites) // _OWN)
        if groups == 1:
            yield sites
            return
        points = self.points[sites]
        order = sites[np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")]
        for half in np.split(order, [len(sites) * (groups // 2) // groups]):
            yield from self._compact(half)

    def _set(self, own: np.ndarray, neighbours: np.ndarray) -> Neighbourhood:
        members = np.r_[neighbours, own]
        points = self.points[members]
        return Neighbourhood(members, len(neighbours), spatial.distance.cdist(points, points))

    def _nearest(self, own: np.ndarray, tree: spatial.KDTree) -> np.ndarray:
        """Positions in a tree, from the nearest to any of some sites outward."""
        distances, found = tree.query(self.points[own], _CANDIDATES)
        return pd.unique(found.ravel()[np.argsort(distances.ravel(), kind="stable")])

    @cached_property
    def tiles(self) -> list[Neighbourhood]:
        """Each site once, with the neighbours on every side of it: for smoothing."""
        everyone = np.arange(self.size)
        if self.size <= _WHOLE:
            return [self._set(everyone, everyone[:0])]
        near = ((own, self._nearest(own, self.tree)) for own in self._compact(everyone))
        return [self._set(own, found[~np.isin(found, own)][:_NEIGHBOURS]) for own, found in near]

    @cached_property
    def sequence(self) -> list[Neighbourhood]:
        """Each site once, with neighbours that came before it: Vecchia's factors of a density.

        The first sets span the whole network thinly, and so carry the long ranges.
        """
        order = np.random.default_rng(0).permutation(self.size)
        sets, done = [self._set(order[:_WHOLE], order[:0])], _WHOLE
        earlier = np.isin(np.arange(self.size), order[:done])
        while done < self.size:
            tree = spatial.KDTree(self.points[order[: 2 * done]])
            for own in self._compact(order[done : 2 * done]):
                found = order[self._nearest(own, tree)]
                sets.append(self._set(own, found[earlier[found]][:_NEIGHBOURS]))
                earlier[own] = True
            done *= 2
        return sets

    def simulate(
        self, smoothness: float, length: float, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Draws of a field with unit variance, as (site, draw)."""
        field = rng.standard_normal((self.size, count))
        for part in self.sequence:
            among = correlation(smoothness, part.distances / length)
            among.flat[:: len(among) + 1] += JITTER
            root, given = linalg.cholesky(among, lower=True, check_finite=False), part.given
            shocks = field[part.members]
            if given:
                shocks[:given] = linalg.solve_triangular(
                    root[:given, :given], shocks[:given], lower=True, check_finite=False
                )
            field[part.own] = root[given:] @ shocks
        return field
