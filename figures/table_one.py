"""The paper's Table I beside our predictions and simulations."""

from functools import cache

import pandas as pd
from brian2 import ms

from brian_events import Pulse, Ring, Spike, predict_ring
from protocols import EDFProtocol, RingProtocol

from .common import EXCITATORY, INHIBITORY, PERIODS

PUBLISHED = [
    ("I-I", INHIBITORY, 2, 25.31, 25.61),
    ("I-I-I-I", INHIBITORY, 4, 50.93, 51.32),
    ("E x 10", EXCITATORY, 10, 15.50, 15.49),
]


def table_one() -> pd.DataFrame:
    rows, edf = [], cache(lambda node, drive: EDFProtocol(node, PERIODS, drive).run())
    for name, node, size, predicted, simulated in PUBLISHED:
        row = {"ring": name, "paper_predicted": predicted, "paper_simulated": simulated}
        for column, drive in (("predicted_pulse", Pulse()), ("predicted_spike", Spike())):
            (rhythm,) = predict_ring([edf(node, drive)] * size)
            row[column] = rhythm.period / ms
        rows.append(row | {"simulated": RingProtocol(Ring([node] * size)).run().period / ms})
    return pd.DataFrame(rows)
