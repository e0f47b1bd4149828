"""Notebook output in which the user's names stay text."""

from collections.abc import Iterable
from html import escape

import pandas as pd


def html_report(lines: Iterable[str], table: pd.DataFrame) -> str:
    """Some lines of text over a table, with everything escaped."""
    head = "<br>".join(escape(line) for line in lines)
    body = table.to_html(escape=True, float_format="{:.4g}".format, border=0, na_rep="")
    # The class keeps a notebook from reading dollar signs in a name as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{head}</p>{body}</div>'
