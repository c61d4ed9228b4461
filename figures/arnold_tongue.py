"""Where the four-node ring entrains, by simulation and from its locked orbits."""

import warnings

import numpy as np
from brian2 import ms

from brian_events import ResultWarning
from protocols import TongueProtocol

from .common import MS_CM2, PROBE, RING, Drawing, panels


def draw() -> Drawing:
    mismatches, strengths = np.linspace(-3.9, 3.1, 36) * ms, np.linspace(0.02, 0.1, 16) * MS_CM2
    # A point on the border that has not settled gets a marker of its own.
    with warnings.catch_warnings(action="ignore", category=ResultWarning):
        tongue = TongueProtocol(RING, PROBE, mismatches, strengths).run()
    figure, ax = panels(height=3.8)
    tongue.plot(ax)
    return figure, {"simulated": tongue.table, "border": tongue.border}
