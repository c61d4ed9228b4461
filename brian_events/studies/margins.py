"""Which pulse of a grid switches a rhythm most surely."""

from typing import Any

import numpy as np
import pandas as pd


def widest_margin(table: pd.DataFrame, shape: tuple[int, int, int], rhythm: int) -> dict[str, Any]:
    """The pulse deepest among those that lead to this rhythm. Phases wrap round, and strengths end."""
    from scipy.ndimage import distance_transform_cdt, distance_transform_edt

    leads_there = (table["rhythm"] == rhythm).to_numpy().reshape(shape)
    count = shape[2]
    padded = np.pad(np.tile(leads_there, 3), ((0, 0), (1, 1), (0, 0)))
    steps, distances = (
        np.array([depth(of_one_neuron) for of_one_neuron in padded])[:, 1:-1, count : 2 * count].ravel()
        for depth in (distance_transform_cdt, distance_transform_edt)
    )
    best = np.lexsort((table["cycles"], -distances, -steps))[0]
    return table.iloc[best].to_dict() | {"rhythm": rhythm, "margin": int(steps[best]) - 1}
