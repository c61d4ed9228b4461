"""Statistics of phases, which go round: 0.98 and 0.02 are close. Phases are shares of a cycle."""

import numpy as np

from ..base.units import Floats


def circular_mean(phases: Floats) -> float:
    """From 0 to 1."""
    return float(np.angle(np.exp(2j * np.pi * phases).sum()) / (2 * np.pi) % 1)


def circular_sd(phases: Floats) -> float:
    """For a narrow spread it is the sample's usual standard deviation; for an even one it is infinite."""
    if len(phases) < 2:
        return np.nan
    # One minus the length of the mean vector, written so that a tiny spread keeps its digits.
    shortfall = np.mean(2 * np.sin(np.pi * (phases - circular_mean(phases))) ** 2)
    if shortfall >= 1:
        return np.inf
    return float(np.sqrt(-2 * np.log1p(-shortfall) * len(phases) / (len(phases) - 1)) / (2 * np.pi))
