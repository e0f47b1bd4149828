"""The package's warnings, and the wording that its errors share."""

import difflib
import os
import warnings
from collections.abc import Iterable

_PACKAGE = os.path.dirname(__file__) + os.sep


class ExtremesWarning(UserWarning):
    """Base class of every warning that pymc-extremes gives."""


class DataWarning(ExtremesWarning):
    """Some data were left out, or were read in a way that you should know of."""


class ModelWarning(ExtremesWarning):
    """The model has a property that limits what the fit can tell you."""


class ConvergenceWarning(ExtremesWarning):
    """A fit, or an estimate made from it, is not to be trusted as it stands."""


def warn(message: str, category: type[ExtremesWarning]) -> None:
    """Give a warning that points at the caller's line, not at ours."""
    warnings.warn(message, category, stacklevel=2, skip_file_prefixes=(_PACKAGE,))


def unknown(kind: str, given: object, choices: Iterable[object]) -> ValueError:
    """Return the error for a name that is not among the valid ones."""
    names = [str(choice) for choice in choices]
    close = difflib.get_close_matches(str(given), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return ValueError(f"Unknown {kind} {given!r}.{hint} Choose from: {', '.join(names)}.")
