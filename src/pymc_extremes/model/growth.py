"""Refuse a formula whose evaluation would not end, or not fit in memory, before evaluating it."""

import ast
import re
from collections.abc import Collection

from pymc_extremes.limits import MOST_PRODUCTS

_NAME = r"`[^`]*`|'[^']*'|\"[^\"]*\"|[\w.]*[^\W\d][\w.]*"


def _products(node: ast.AST) -> float:
    """At most how many terms a formula's operators form on their way."""
    if isinstance(node, ast.UnaryOp):
        return _products(node.operand)
    if not isinstance(node, ast.BinOp):
        return 1.0
    total = 0.0
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub | ast.BitOr):
        total, node = total + _products(node.right), node.left  # a long sum is no deep recursion
    if total or not isinstance(node, ast.BinOp):
        return total + _products(node)
    left, right = _products(node.left), _products(node.right)
    if isinstance(node.op, ast.Pow):
        return max(left, 2) ** magnitude(node.right)
    if isinstance(node.op, ast.Mult):
        return left + right + left * right
    return left * right if isinstance(node.op, ast.MatMult) else left + right


def check_crossing(right: str) -> None:
    """Stop ``(a + b)**99`` and its like, which formulaic would multiply out."""
    text = re.sub(r"\b0+(?=\d)", "", re.sub(_NAME, "x", right.replace("%in%", "/")))
    while (shorter := re.sub(r"x\s*\([^()]*\)|\{[^{}]*\}|\[[^][]*\]", "x", text)) != text:
        text = shorter
    try:
        count = _products(
            ast.parse(" ".join(text.split()).replace(":", "@").replace("^", "**"), mode="eval").body
        )
    except SyntaxError:
        return  # formulaic says what is wrong
    except (OverflowError, RecursionError):
        count = float("inf")
    if count > MOST_PRODUCTS:
        raise ValueError(
            f"The formula {right[:80]!r} crosses its terms in more than {MOST_PRODUCTS:,} ways, "
            "which is the limit. Write out the interactions that you need, as in a:b."
        )


def magnitude(node: ast.AST) -> float:
    """Roughly how large an expression can be, with 1 for each column."""
    if isinstance(node, ast.Constant):
        return float(abs(node.value)) if isinstance(node.value, int | float) else 1.0
    if not isinstance(node, ast.BinOp):
        return max(map(magnitude, filter(_is_value, ast.iter_child_nodes(node))), default=1.0)
    left, right = magnitude(node.left), magnitude(node.right)
    match node.op:
        case ast.Pow():
            return left**right
        case ast.LShift():
            return left * 2**right
        case ast.Mult():
            return left * right
        case ast.Div() | ast.FloorDiv():
            return left / (right or 1)
    return left + right


def _is_value(node: ast.AST) -> bool:
    return isinstance(node, ast.expr)


def _reads_a_column(node: ast.AST) -> bool:
    if isinstance(node, ast.Call):
        return any(map(_reads_a_column, node.args))
    return isinstance(node, ast.Name) or any(map(_reads_a_column, ast.iter_child_nodes(node)))


def _is_sequence(node: ast.AST, text: Collection[str]) -> bool:
    if isinstance(node, ast.BinOp):
        return _is_sequence(node.left, text) or _is_sequence(node.right, text)
    if isinstance(node, ast.Call):
        return ast.unparse(node.func) == "I" and any(_is_sequence(a, text) for a in node.args)
    written = isinstance(getattr(node, "value", None), str | bytes)
    return written or isinstance(node, ast.List | ast.Tuple) or getattr(node, "id", None) in text


def check_arithmetic(tree: ast.AST, term: str, text: Collection[str]) -> None:
    """Stop what Python computes without bound: its integers, and repeats of the columns `text`."""
    for node in (node for node in ast.walk(tree) if isinstance(node, ast.BinOp)):
        if isinstance(node.op, ast.Mult | ast.Mod) and _is_sequence(node, text):
            raise ValueError(f"The term {term} multiplies text or a list. Use numbers.")
        try:
            huge = not _reads_a_column(node) and magnitude(node) == float("inf")
        except OverflowError:
            huge = True
        if huge:
            raise ValueError(
                f"The term {term} computes a number beyond 1e308, which is the limit. Use a "
                "smaller one."
            )
