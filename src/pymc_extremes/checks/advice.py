"""Cures in the words of the model at hand: a formula's keywords, or a change to a PyMC model."""

import re
from dataclasses import dataclass

from pymc_extremes.checks.refit import Fitted
from pymc_extremes.families import Family, gev
from pymc_extremes.families.composite import leaves


@dataclass(frozen=True)
class Advice:
    """Each method gives a clause that begins with a verb."""

    fitted: Fitted

    @property
    def by_hand(self) -> bool:
        return self.fitted.origin.structure is None

    def takes(self, option: str) -> bool:
        """Whether the model has a keyword such as ``low_outliers``."""
        return not self.by_hand and option in self.fitted.posterior.scheme.options

    @property
    def role(self) -> str:
        """The parameter that carries a change in the size of the values."""
        return "location" if "location" in self.fitted.posterior.scheme.roles else "scale"

    def has(self, term: str) -> bool:
        """Whether that parameter's formula has a term already."""
        structure = self.fitted.origin.structure
        formula = structure.spec.formulas[self.role] if structure else ""
        return term.replace(" ", "") in re.split(r"[+*]", formula.replace(" ", ""))

    def add(self, term: str, in_words: str) -> str:
        if self.by_hand:
            return f"give the {self.role} {in_words}"
        if self.role == "location":
            return f'add "{term}" to the formula'
        assert self.fitted.origin.structure is not None
        is_plain = self.fitted.origin.structure.spec.formulas["scale"] == "1"
        return f'pass scale="~ {term}"' if is_plain else f'add "{term}" to scale='

    def other_law(self) -> str:
        family = self.fitted.posterior.family
        if self.fitted.posterior.scheme.has_blocks:
            is_only = not self.by_hand and len(self.fitted.posterior.scheme.laws) == 1
            return "try a smaller r" if is_only else "try another family"
        return "try a higher threshold" if isinstance(family, Family) else "try another law"

    def other_tail(self, lighter: bool = False) -> str:
        family = self.fitted.posterior.family
        name = getattr(family, "shape_name", "the shape")
        if name in self.fitted.origin.fixed:
            return f"{self.other_law()}, or let {name} be free"
        if lighter and isinstance(family, Family) and family.shape_range[0] >= 0:
            return f"{self.other_law()}, since the {family.label} cannot have a bounded tail"
        return f"{self.other_law()}, or a wider prior on {name}"

    def censor_below(self, value: float) -> str:
        if self.by_hand:
            return f"censor them with pm.Censored, as at lower={value:.4g}"
        if self.fitted.posterior.observations.set_aside is None:
            return f'pass low_outliers="mgbt", or a number such as low_outliers={value:.4g}'
        return f"pass low_outliers={value:.4g}"

    def great_event(self) -> str:
        """What can describe a value that the other years make all but impossible."""
        posterior = self.fitted.posterior
        laws = [law for law in leaves(posterior.family) if isinstance(law, Family)]
        cures = []
        if any(law is gev for law in laws) and posterior.observations.lower.ndim == 1:
            if self.by_hand:
                cures.append("try pe.BGEV, which has no end point")
            elif "bgev" in posterior.scheme.laws:
                cures.append('try family="bgev", which has no end point')
        cures = cures or [self.other_tail()]
        how = "pe.LargestOf" if self.by_hand else "pe.largest_of"
        return (
            f"{cures[0]}; or, if it had a cause of its own, model each cause and join them with "
            f"{how}"
        )


def sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."
