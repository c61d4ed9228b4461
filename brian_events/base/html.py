"""Pieces of a notebook's display. Users' text stays text: neither markup nor mathematics."""

from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

import pandas as pd


def card(title: str, *parts: str) -> str:
    return f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b></p>{"".join(parts)}</div>'


def text(value: Any) -> str:
    return escape(f"{value:.6g}" if isinstance(value, float) else str(value))


def pairs(values: Mapping[str, Any]) -> str:
    cells = [f"<code>{escape(name)}</code>&nbsp;=&nbsp;{text(x)}" for name, x in values.items()]
    return f"<p>{', '.join(cells)}</p>" if cells else ""


def bullets(lines: Iterable[str]) -> str:
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    return f"<ul>{items}</ul>" if items else ""


def table(rows: pd.DataFrame) -> str:
    return rows.to_html(index=False, max_rows=20, max_cols=20, border=0, float_format="{:.6g}".format)
