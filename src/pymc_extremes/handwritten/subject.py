"""The variable that a hand-written fit is about, and its law as tensors."""

from collections.abc import Iterator
from dataclasses import dataclass

import pymc as pm
import pytensor.tensor as pt

from pymc_extremes.distributions.base import FamilyRV
from pymc_extremes.distributions.within import IntervalRV
from pymc_extremes.families import Family
from pymc_extremes.families.mixture import Component, Mixture, point_mass
from pymc_extremes.inference.support.observed import Record, family_of, read_record
from pymc_extremes.internals import DiracDeltaRV, _BaseMixtureRV
from pymc_extremes.messages import ModelWarning, unknown, warn
from pymc_extremes.ops.math import Array

type _Part = tuple[Component, Array, tuple[Array, ...]]  # a law, its weight and its parameters


@dataclass(frozen=True)
class Subject:
    """A variable that follows one of our laws, or a mixture of them."""

    record: Record
    family: Family | Mixture
    parameters: tuple[Array, ...]
    latent: bool  # its values were not observed, and have draws of their own


def _is_mixture(dist: Array) -> bool:
    return isinstance(dist.owner.op, _BaseMixtureRV)


def _is_ours(dist: Array) -> bool:
    if _is_mixture(dist):
        return any(map(_is_ours, dist.owner.inputs[2:]))
    return family_of(dist) is not None


def _entry(tensor: Array, k: int) -> Array:
    """One component's share of a tensor whose last axis runs over the components."""
    if not tensor.ndim:
        return tensor
    return tensor[..., 0 if tensor.type.broadcastable[-1] else k]


def _parts(dist: Array, name: str) -> Iterator[_Part]:
    """The components of a mixture, however it is nested."""
    op, inputs, whole = dist.owner.op, dist.owner.inputs, pt.constant(1.0, dtype="float64")
    if isinstance(op, FamilyRV):
        yield op.family, whole, tuple(inputs[2:])
    elif isinstance(op, DiracDeltaRV):
        yield point_mass, whole, (inputs[-1].astype("float64"),)
    elif not _is_mixture(dist):
        raise ValueError(
            f"{name} mixes in {getattr(op, 'name', None) or type(op).__name__}, for which levels "
            "cannot be computed. Mix pymc-extremes distributions and pm.DiracDelta only, and put "
            "pm.Censored or pe.Within around the whole mixture."
        )
    elif len(inputs) > 3:
        for k, component in enumerate(inputs[2:]):
            for law, weight, parameters in _parts(component, name):
                yield law, _entry(inputs[1], k) * weight, parameters
    else:
        for k in range(int(inputs[1].shape[-1].eval(mode="FAST_COMPILE"))):
            for law, weight, parameters in _parts(inputs[2], name):
                own = tuple(_entry(parameter, k) for parameter in parameters)
                yield law, _entry(inputs[1], k) * _entry(weight, k), own


def _law(record: Record) -> tuple[Family | Mixture, tuple[Array, ...]]:
    if (single := family_of(record.dist)) is not None:
        return single
    # Point masses go last, so that the parameters begin with a family's mu, sigma and xi.
    parts = sorted(_parts(record.dist, record.name), key=lambda part: part[0] is point_mass)
    laws, weights, parameters = zip(*parts, strict=True)
    return Mixture(laws), (*(tensor for own in parameters for tensor in own), *weights)


def _default_name(model: pm.Model, observed: dict[str, Record], latent: list[str]) -> str:
    if len(observed) == 1:
        return next(iter(observed))
    if not observed:
        hint = f" For a latent variable's levels, give var_name={latent[0]!r}." if latent else ""
        raise ValueError(f"The model observes none of the pymc-extremes distributions.{hint}")
    several = f"Several variables are observed ({', '.join(observed)})."
    whole = [k for k, r in observed.items() if r.seen is None and not _is_mixture(r.dist)]
    if len(whole) != 1 or isinstance(model[whole[0]].owner.op, IntervalRV):
        raise ValueError(f"{several} Pick one with var_name=.")
    warn(f"{several} The fit is of {whole[0]}; say which you want with var_name=.", ModelWarning)
    return whole[0]


def choose_subject(model: pm.Model, var_name: str | None) -> Subject:
    """The variable of that name, or else the one that the model observes."""
    records = (read_record(model, rv) for rv in model.observed_RVs)
    observed = {record.name: record for record in records if _is_ours(record.dist)}
    latent = {
        rv.name: Record(rv.name, "plain", rv, rv, rv)
        for rv in model.free_RVs
        if rv.ndim and (isinstance(rv.owner.op, FamilyRV) or (_is_mixture(rv) and _is_ours(rv)))
    }
    name = _default_name(model, observed, list(latent)) if var_name is None else var_name
    if (record := (observed | latent).get(name)) is None:
        raise unknown("observed variable", name, observed | latent)
    if record.kind == "truncated":
        raise ValueError(
            f"{name} is truncated, so its blocks are not a sample of all blocks and return periods "
            "are undefined. Use pm.Censored if the blocks beyond the bound were counted."
        )
    return Subject(record, *_law(record), latent=name in latent)
