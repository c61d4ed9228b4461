"""Pieces of a notebook's display. Users' text stays text: neither markup nor mathematics."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from html import escape
from typing import Any

import pandas as pd

from .units import readable


def card(title: str, *parts: str) -> str:
    return f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b></p>{"".join(parts)}</div>'


def text(value: Any) -> str:
    return escape(readable(value))


def pairs(values: Mapping[str, Any]) -> str:
    cells = [f"<code>{escape(name)}</code>&nbsp;=&nbsp;{text(x)}" for name, x in values.items()]
    return f"<p>{', '.join(cells)}</p>" if cells else ""


def bullets(lines: Iterable[str]) -> str:
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    return f"<ul>{items}</ul>" if items else ""


def table(rows: pd.DataFrame) -> str:
    return rows.to_html(index=False, max_rows=20, max_cols=20, border=0, float_format="{:.6g}".format)


class ShownAsPairs:
    """For a small dataclass, whose numbers then show in their customary units."""

    def _pairs(self) -> dict[str, Any]:
        found = {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]
        return {
            name: x
            for name, x in found.items()
            if name not in ("state", "path") and x is not None and not (isinstance(x, dict) and not x)
        }

    def _repr_html_(self) -> str:
        return card(type(self).__name__, pairs(self._pairs()))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {', '.join(f'{n}={readable(x)}' for n, x in self._pairs().items())}>"
