"""The variable that a hand-written fit is about, and its law as tensors."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Variable, ancestors

from pymc_extremes.distributions.base import FamilyRV
from pymc_extremes.distributions.within import IntervalRV
from pymc_extremes.engine.program import evaluate
from pymc_extremes.families import Family
from pymc_extremes.families.composite import Composite, leaves
from pymc_extremes.handwritten.laws import Reading, Unreadable, read_law
from pymc_extremes.inference.support.observed import Record, read_record
from pymc_extremes.messages import ModelWarning, unknown, warn
from pymc_extremes.ops.math import Array

_NAME_IT = (
    "name the law and its data, as in from_pymc(model, idata, law=pe.GEV.dist(mu, sigma, xi), "
    "observed=y)"
)


@dataclass(frozen=True)
class Subject:
    """A variable, and the law that it follows."""

    record: Record
    family: Family | Composite
    parameters: tuple[Array, ...]
    latent: bool  # its values were not observed, and have draws of their own


def _reading(model: pm.Model, record: Record) -> Reading:
    try:
        reading = read_law(record.dist, set(model.basic_RVs))
    except Unreadable as error:
        raise ValueError(
            f"{record.name} {error}. Levels need one of this package's laws or a common continuous "
            "one of PyMC, which may be mixed, truncated, shifted, scaled or exponentiated, with "
            f"any pm.Censored or pe.Within around the whole. If it has such a law, {_NAME_IT}."
        ) from None
    if getattr(record.dist.owner.op, "ndim_supp", 0) and isinstance(reading.law, Composite):
        raise ValueError(
            f"{record.name} is a mixture of the r largest, whose blocks cannot be scored or "
            "replicated here. Observe each block's largest value alone, in a mixture of pe.GEV."
        )
    return reading


def _is_ours(model: pm.Model, record: Record) -> bool:
    """Whether a variable's law has one of our families in it, readable or not."""
    try:
        law = read_law(record.dist, set(model.basic_RVs)).law
    except Unreadable:
        others = set(model.basic_RVs) - {record.dist}
        ops = [v.owner.op for v in ancestors([record.dist], others) if v.owner and v not in others]
        inner = ancestors([out for op in ops for out in getattr(op, "inner_outputs", ())])
        return any(
            isinstance(op, FamilyRV) for op in [*ops, *(v.owner and v.owner.op for v in inner)]
        )
    return any(isinstance(leaf, Family) for leaf in leaves(law))


def _default_name(model: pm.Model, records: dict[str, Record], latent: list[str]) -> str:
    observed = {name: record for name, record in records.items() if _is_ours(model, record)}
    if len(observed) == 1:
        return next(iter(observed))
    if not observed:
        hint = f"If a pm.Potential or a pm.CustomDist holds the likelihood, {_NAME_IT}."
        if latent:
            hint = f"For a latent variable's levels, give var_name={latent[0]!r}."
        elif records:
            hint += f" For the levels of one of PyMC's laws, give var_name={next(iter(records))!r}."
        raise ValueError(f"The model observes none of the pymc-extremes distributions. {hint}")
    several = f"Several variables are observed ({', '.join(observed)})."
    whole = [
        name
        for name, record in observed.items()
        if record.seen is None and isinstance(_reading(model, record).law, Family)
    ]
    if len(whole) != 1 or isinstance(model[whole[0]].owner.op, IntervalRV):
        raise ValueError(f"{several} Pick one with var_name=.")
    warn(f"{several} The fit is of {whole[0]}; say which you want with var_name=.", ModelWarning)
    return whole[0]


def choose_subject(model: pm.Model, var_name: str | None) -> Subject:
    """The variable of that name, or else the one that the model observes."""
    observed = {(record := read_record(model, rv)).name: record for rv in model.observed_RVs}
    gaps = {record.imputed for record in observed.values()}
    free = [Record(rv.name, "plain", rv, rv, rv) for rv in model.free_RVs if rv.ndim]
    latent = {r.name: r for r in free if r.dist not in gaps and _is_ours(model, r)}
    name = _default_name(model, observed, list(latent)) if var_name is None else var_name
    if (chosen := (observed | latent).get(name)) is None:
        raise unknown("observed variable", name, observed | latent)
    return Subject(chosen, *_reading(model, chosen), latent=name in latent)


def check_named(law: Any, observed: Any) -> None:
    """Refuse a `law` and `observed` that do not name a law and its data."""
    if (law is None) != (observed is None):
        raise ValueError(f"law= and observed= go together: {_NAME_IT}.")
    if law is not None and not (isinstance(law, Variable) and law.owner):
        raise TypeError(
            "law= takes a distribution made with .dist from the model's variables, such as "
            'pe.GEV.dist(model["mu"], model["sigma"], model["xi"]).'
        )


def named_subject(model: pm.Model, law: Array, observed: Any, var_name: str | None) -> Subject:
    """The law and the values that the user names. NaN marks a row without a value."""
    if isinstance(observed, str):
        if observed not in (known := {data.name: data for data in model.data_vars}):
            raise unknown("pm.Data", observed, known)
        observed = known[observed]
    label, seen = getattr(observed, "name", None), None
    if not isinstance(observed, Variable):
        values = np.ma.filled(np.ma.asarray(observed, dtype=float), np.nan)
        if not values.ndim or np.isinf(values).any() or np.isnan(values).all():
            raise ValueError("observed= takes an array of finite values, with NaN for any gaps.")
        seen = ~np.isnan(values) if np.isnan(values).any() else None
        observed = pt.as_tensor(values if seen is None else values[seen])
    name = var_name or (label if isinstance(label, str) else "y")
    while name in model.named_vars and model[name] is not observed:
        name += "_values"  # the model's own variable of that name holds something else
    # If the model observes these very values they keep their name, or they would count twice.
    ours, *theirs = evaluate([observed, *(model.rvs_to_values[rv] for rv in model.observed_RVs)])
    same = [
        rv.name for rv, y in zip(model.observed_RVs, theirs, strict=True) if np.array_equal(y, ours)
    ]
    name = same[0] if same and seen is None else name
    record = Record(name, "plain", law, observed, observed, seen)
    return Subject(record, *_reading(model, record), latent=False)
