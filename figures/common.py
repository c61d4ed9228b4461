"""The paper's nodes, and what the figure scripts share."""

import io
import re
from collections.abc import Iterable
from contextlib import redirect_stdout
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from brian2 import cm, ms, msiemens
from matplotlib.figure import Figure

from brian_events import Node, Perturbation, Ring, Synapse

MS_CM2 = msiemens / cm**2
INHIBITORY, EXCITATORY = Node(Synapse.inhibitory()), Node(Synapse.excitatory())
RING, PROBE = Ring([INHIBITORY] * 4), Perturbation.excitatory()
PERIODS = np.linspace(5, 60, 221) * ms
Drawing = tuple[Figure, dict[str, pd.DataFrame]]  # and its data, by name


def panels(rows: int = 1, columns: int = 1, height: float = 3.4, **options: Any) -> tuple[Figure, Any]:
    """Two text columns wide."""
    return plt.subplots(rows, columns, figsize=(7, height), **options)


def stacked(name: str, tables: dict[Any, Any]) -> pd.DataFrame:
    """One table, with the keys in a first column."""
    return pd.concat(tables, names=[name]).reset_index(level=0)


def _examples(page: str) -> list[str]:
    text = (Path(__file__).parents[1] / "docs" / page).read_text("utf-8")
    return re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def names_from(page: str, blocks: Iterable[int], known: dict[str, Any] | None = None) -> dict[str, Any]:
    """Run these examples of a page of the manual, so that its pictures show what its code gives."""
    names = dict(known or {})
    for block in blocks:
        with redirect_stdout(io.StringIO()):
            exec(_examples(page)[block], names)
    return names


@cache
def names_after(page: str, blocks: int | None = None) -> dict[str, Any]:
    """The same for its first examples, each of which is run only once."""
    count = len(_examples(page)[:blocks])
    return names_from(page, [count - 1], names_after(page, count - 1) if count > 1 else None)
