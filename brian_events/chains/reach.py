"""The delays that one node of a ring can be given. Times are in ms."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pandas as pd

from ..base.errors import NoRestingStateError
from ..experiment import Rounds, together
from ..models.drives import Pulse, Spike
from ..models.node import Ring
from .chain import Chain
from .endless_chain import steady_responses
from .responses import Periodic

_RULES = Periodic(max_cycles=256, tolerance=0.001)  # as an eDF's by default


def delay_range(rings: Iterable[Ring], node: int, period: float, pulse: Pulse) -> Rounds[tuple[float, float]]:
    """Its shortest and longest delay in these rings, at this period and behind its own neighbours."""
    courses = []
    for ring in rings:
        with suppress(NoRestingStateError):
            chain = Chain.around(ring[node], Spike.in_ring(ring, node, pulse))
            chain.check()
            courses.append(steady_responses(chain, np.array([period]), _RULES))
    onsets = pd.Series([point.onset for (point,) in (yield from together(courses))], dtype=float)
    return onsets.min(), onsets.max()
