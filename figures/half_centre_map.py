"""The map that ends the ring's tutorial, drawn by that page's own code."""

import matplotlib.pyplot as plt
import pandas as pd

from .common import Drawing, names_from


def draw() -> Drawing:
    first = names_from("tutorial-ring.md", [0])
    plt.close(first["ax"].figure)
    page = names_from("tutorial-ring.md", [-2, -1], first)
    middles = (page["too_weak"] + page["enough"]) / 2
    estimate = pd.DataFrame({"g_max_mS_per_cm2": middles, "tau_decay_ms": page["decays"]})
    tables = {"simulated": page["swept"].table, "border": page["border"].table, "estimate": estimate}
    return page["ax"].figure, tables
