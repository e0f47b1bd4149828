"""Split a formula into its response, ordinary terms and latent terms.

Formulaic evaluates a term such as ``np.log(x)`` as Python. A formula may come from a saved file, so
each term is first checked to be arithmetic on columns, through a fixed list of functions.
"""

import ast
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from pymc_extremes.messages import unknown
from pymc_extremes.model.growth import check_arithmetic, check_crossing, magnitude

LATENT = ("group", "rw1", "rw2", "ar", "gp", "s", "duration")  # terms that stand alone
_BASES = ("bs", "cc", "cr", "cs", "poly")
_TRANSFORMS = ("C", "I", "center", "scale", "standardize", *_BASES)
_PLAIN = ("log", "log2", "log10", "exp", "exp2")
_SMOOTH = ("log1p", "sqrt", "sin", "cos", "tanh")
_NUMPY = (*_PLAIN, *_SMOOTH, "abs", "minimum", "maximum", "where", "clip", "floor")
_FUNCTIONS = {
    *_TRANSFORMS,
    *_PLAIN,
    *(f"np.{name}" for name in _NUMPY),
    *(f"contr.{name}" for name in ("treatment", "sum", "helmert", "diff", "poly")),
}
_CONSTANTS = {"np.pi", "np.e", *(name for name in _FUNCTIONS if name.startswith("contr."))}
_BITWISE = (ast.BitAnd, ast.BitOr, ast.BitXor, ast.Invert, ast.LShift, ast.RShift)
_SYNTAX = (
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.Constant, ast.List, ast.Tuple, ast.keyword),
    *(ast.operator, ast.unaryop, ast.cmpop, ast.Load),
)


@dataclass(frozen=True)
class LatentCall:
    """A term such as ``ar(year, 2)``."""

    kind: str
    columns: tuple[str, ...]
    arguments: tuple[Any, ...]
    options: dict[str, Any]


@dataclass(frozen=True)
class Terms:
    """The right side of a formula."""

    fixed: tuple[Any, ...] = ()  # formulaic's terms, without the intercept
    latent: tuple[LatentCall, ...] = ()
    columns: tuple[str, ...] = ()


def _refuse_false_powers(right: str) -> None:
    """Stop ``I(t^2)``, which Python takes as exclusive or, and ``t^2``, which is only ``t``."""
    text = re.sub(r"`[^`]*`|'[^']*'|\"[^\"]*\"", "x", right).replace(" ", "")
    in_call: list[bool] = []  # for each open bracket
    closed_a_sum = False
    for match in re.finditer(r"\w?\(|[{})^]|\*\*", text):
        mark, before, after = match[0], text[: match.start()], text[match.end() :]
        if mark[-1] in "({":
            in_call.append(mark != "(")
        elif mark in ")}":
            closed_a_sum = bool(in_call) and not in_call.pop()
        elif any(in_call):
            between_conditions = re.search(r"[<>=][^()]*\)$", before) and after.startswith("(")
            if mark == "^" and not between_conditions:
                raise ValueError(f"^ is not a power in the formula {right!r}. Write ** instead.")
        elif not (before.endswith(")") and closed_a_sum):
            raise ValueError(
                f"{mark} crosses terms in the formula {right!r}, and raises nothing to a power. "
                "Write a power with ** inside I(), as in I(year**2)."
            )


def split(formula: str | None) -> tuple[str | None, str]:
    """Return the response's column, if named, and the right side."""
    if formula is not None and not isinstance(formula, str):
        raise TypeError(f'A formula is text, such as "level ~ year", not {type(formula).__name__}.')
    # A name in backticks may hold the sign.
    first = re.match(r"(?:`[^`]*`|[^~])*", text := formula or "")
    left, right = (first[0], text[first.end() + 1 :]) if first else ("", "")
    # Here and not in `parse`, so that a fit that was saved with such a term still opens.
    _refuse_false_powers(right.strip())
    return left.strip().strip("`") or None, right.strip() or "1"


def _tree(expression: str) -> tuple[ast.expr, dict[str, str]]:
    """Parse a Python term in which `odd names` stand in backticks."""
    quoted = {f"_quoted_{i}": name for i, name in enumerate(re.findall(r"`([^`]*)`", expression))}
    if "`" in expression and any(mark in expression for mark in "'\"\\#"):
        raise ValueError(f"The term {expression} mixes backticks and quotes. Rename the column.")
    aliases = iter(quoted)
    source = re.sub(r"`[^`]*`", lambda _: next(aliases), expression)
    return ast.parse(source.strip(), mode="eval").body, quoted


def _columns(node: ast.AST, term: str) -> list[str]:
    """The columns that a term reads; anything but plain arithmetic is refused."""
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Name):
        return [node.id]
    if isinstance(node, ast.Attribute) and ast.unparse(node) in _CONSTANTS:
        return []
    if isinstance(node, ast.Call):
        if (function := ast.unparse(node.func)) not in _FUNCTIONS:
            error = unknown("formula function", function, sorted([*_FUNCTIONS, *LATENT]))
            raise ValueError(
                f"{error} A latent term has to stand alone; compute anything else as a column."
            )
        children = [*node.args, *node.keywords]
    elif not isinstance(node, _SYNTAX):
        raise ValueError(
            f"The term {term} is more than a formula can hold. Compute it as a column."
        )
    return [name for child in children for name in _columns(child, term)]


def whole_number_columns(expression: str) -> set[str]:
    """The columns that a Python term uses as labels or as bits, so that integers must stay so."""
    tree, quoted = _tree(expression)
    found = set()
    for node in ast.walk(tree):
        labels = isinstance(node, ast.Call) and ast.unparse(node.func) == "C"
        if labels or isinstance(getattr(node, "op", None), _BITWISE):
            found |= {quoted.get(name, name) for name in _columns(node, expression)}
    return found


def sources_of_width(expression: str, text: Collection[str]) -> tuple[list[str], float]:
    """The terms whose categories multiply a Python term's columns, and what else does.

    `text` names the columns that hold no numbers.
    """
    tree, quoted = _tree(expression)
    aliases = [alias for alias, name in quoted.items() if name in text]
    check_arithmetic(tree, expression, [*text, *aliases])
    categories, width = [], 1.0
    for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call) and node.args):
        name, first = ast.unparse(call.func), call.args[0]
        if name == "C" or (name == "I" and getattr(first, "id", None) in [*text, *aliases]):
            categories.append(_as_term(first, quoted))
        elif name in _BASES:
            sizes = [
                *call.args[1:2],
                *(k.value for k in call.keywords if k.arg in ("df", "degree")),
            ]
            width = max([width, *map(magnitude, sizes)])
    return categories, width


def term_of(text: str) -> Any:
    """Formulaic's term for one column in backticks, or one call."""
    from formulaic import Formula

    return Formula(f"0 + {text}")[0]


def _as_term(node: ast.expr, quoted: dict[str, str]) -> str:
    """An argument, written so that it is one term of a formula."""
    if isinstance(node, ast.Name):
        return f"`{quoted.get(node.id, node.id)}`"
    text = re.sub(r"\b_quoted_\d+\b", lambda alias: f"`{quoted[alias[0]]}`", ast.unparse(node))
    return text if isinstance(node, ast.Call) else f"I({text})"


def _latent(call: ast.Call, quoted: dict[str, str], term: str) -> LatentCall:
    kind, written = ast.unparse(call.func), []
    names = [a.id for a in call.args if isinstance(a, ast.Name)]
    rest = call.args[len(names) :]
    if kind == "s" and len(call.args) == 1:  # whose covariate may be computed, as in s(log(area))
        names, rest = _columns(call.args[0], term), []
        written = [_as_term(call.args[0], quoted)]
    elif kind == "s":
        names = []  # so that the error shows how to write it
    try:
        arguments = (*written, *(ast.literal_eval(a) for a in rest))
        options = {str(k.arg): ast.literal_eval(k.value) for k in call.keywords}
    except ValueError:
        raise ValueError(f"The term {term} takes column names, then plain values.") from None
    columns = tuple(dict.fromkeys(quoted.get(name, name) for name in names))
    return LatentCall(kind, columns, arguments, options)


def _free_line(call: LatentCall) -> Any:
    """The straight line that a penalty on second differences leaves free, if this term has one."""
    if call.kind == "rw2" and call.columns:
        return term_of(f"`{call.columns[0]}`")
    if call.kind == "s" and call.columns and call.options.get("period") is None:
        return term_of(call.arguments[0])
    return None


def parse(right: str) -> Terms:
    """Parse the right side of a formula, without evaluating any of it."""
    if right == "1":
        return Terms()
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError

    check_crossing(right)
    try:
        formula = Formula(re.sub(r"\(\s*1\s*\|\s*([\w.]+|`[^`]+`)\s*\)", r"group(\1)", right))
    except (FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0]
        raise ValueError(f"Cannot read the formula {right!r}: {reason}") from None
    if not isinstance(formula, SimpleFormula):
        raise ValueError(f"Cannot read the formula {right!r}: it has more than one part.")
    if "1" not in map(str, formula):
        raise ValueError(
            f"The formula {right!r} has no intercept, on which the default priors rest. Keep it: "
            "with categories the model is the same. To pin it, give it a number in priors."
        )
    fixed, latent, columns = [], [], []
    for term in (term for term in formula if str(term) != "1"):
        for factor in term.factors:
            if factor.eval_method.value != "python":
                columns += [factor.expr] if factor.eval_method.value == "lookup" else []
                continue
            tree, quoted = _tree(factor.expr)
            check_arithmetic(tree, factor.expr, ())
            alone = len(term.factors) == 1
            if alone and isinstance(tree, ast.Call) and ast.unparse(tree.func) in LATENT:
                latent.append(_latent(tree, quoted, factor.expr))
                columns += latent[-1].columns
                break
            columns += [quoted.get(name, name) for name in _columns(tree, factor.expr)]
        else:
            fixed.append(term)
    for line in map(_free_line, latent):
        fixed += [line] if line is not None and line not in fixed else []
    return Terms(tuple(fixed), tuple(latent), tuple(dict.fromkeys(columns)))
