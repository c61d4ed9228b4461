"""The paper's nodes, and what the figure scripts share."""

import io
import re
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


@cache
def names_after(page: str, blocks: int | None = None) -> dict[str, Any]:
    """Run the first examples of a page of the manual, so that its pictures show what its code gives."""
    text = (Path(__file__).parents[1] / "docs" / page).read_text("utf-8")
    examples = re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE)[:blocks]
    names = dict(names_after(page, len(examples) - 1)) if len(examples) > 1 else {}
    with redirect_stdout(io.StringIO()):
        exec(examples[-1], names)
    return names
