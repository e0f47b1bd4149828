"""Laws that are made of other laws, with the methods of a family, for arrays."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, ClassVar

import numpy as np

from pymc_extremes.families.base import Family

KINDS: dict[str, type["Composite"]] = {}  # by which a saved fit names its law


def is_valid(law: Any, values: Sequence[np.ndarray]) -> np.ndarray:
    """Where parameters define a law."""
    if not isinstance(law, Family):
        return law.is_valid(*values)
    return reduce(np.logical_and, [*map(np.isfinite, values), *law.conditions(*values[1:])])


def draw(law: Any, source: Any, values: Sequence[np.ndarray]) -> np.ndarray:
    """Draws from any law, given a source with ``uniform()`` and ``gamma(shape)``."""
    if not isinstance(law, Family):
        return law.draw(source, *values)
    mu, sigma, *rest = values
    return mu + sigma * law.draw_z(source, *rest)


def leaves(law: Any) -> Iterator[Any]:
    """The laws that one is made of, however deeply; a simple law is its only one."""
    if not getattr(law, "components", ()):
        yield law
    for component in getattr(law, "components", ()):
        yield from leaves(component)


@dataclass(frozen=True)
class Composite(ABC):
    """`Law` takes one in the place of a family, and it can be a component of another.

    The parameters are those of each component in turn, and then its `own`. A subclass with a `kind`
    can be saved and loaded.
    """

    components: tuple[Any, ...] = ()
    kind: ClassVar[str]

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            KINDS[cls.kind] = cls

    @property
    def own(self) -> tuple[str, ...]:
        """The names of the parameters that belong to no component."""
        return ()

    @property
    def name(self) -> str:
        return f"{self.kind}({', '.join(component.name for component in self.components)})"

    @property
    def label(self) -> str:
        return f"{self.kind}({', '.join(component.label for component in self.components)})"

    @property
    def shape_note(self) -> str:
        return next((law.shape_note for law in leaves(self) if isinstance(law, Family)), "")

    @property
    def parameters(self) -> tuple[str, ...]:
        if len(self.components) == 1:
            inner = self.components[0].parameters
            return (*inner, *(f"{k}_{len(inner)}" if k in inner else k for k in self.own))
        each = [f"{name}_{k}" for k, c in enumerate(self.components) for name in c.parameters]
        return (*each, *(f"{name}_own" if name in each else name for name in self.own))

    @property
    def requirements(self) -> str:
        return ", ".join(dict.fromkeys(component.requirements for component in self.components))

    def split(self, values: Sequence[Any]) -> list[tuple[Any, Sequence[Any]]]:
        """Each component, with its own parameters."""
        parts, start = [], 0
        for component in self.components:
            parts.append((component, values[start : (start := start + len(component.parameters))]))
        return parts

    def is_valid(self, *values: np.ndarray) -> np.ndarray:
        return reduce(np.logical_and, [is_valid(law, own) for law, own in self.split(values)])

    @abstractmethod
    def logpdf(self, y: np.ndarray, *values: np.ndarray) -> np.ndarray:
        """Log-density."""

    @abstractmethod
    def logcdf(self, y: np.ndarray, *values: np.ndarray) -> np.ndarray:
        """Log distribution function."""

    @abstractmethod
    def logsf(self, y: np.ndarray, *values: np.ndarray) -> np.ndarray:
        """Log survival function."""

    @abstractmethod
    def quantile(self, p: np.ndarray, q: np.ndarray, *values: np.ndarray) -> np.ndarray:
        """The least value with probability p at or below it, and q = 1 - p above."""

    def logprob_between(
        self, lower: np.ndarray, upper: np.ndarray, *values: np.ndarray
    ) -> np.ndarray:
        """log(F(upper) - F(lower))."""
        return Family.logprob_between(self, lower, upper, *values)  # type: ignore[arg-type]

    def draw(self, source: Any, *values: np.ndarray) -> np.ndarray:
        q = source.uniform()
        return self.quantile(1 - q, q, *values)
