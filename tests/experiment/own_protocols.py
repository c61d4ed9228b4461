"""Protocols as a user would write them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from brian2 import ms, mV

from brian_events import Current, Result, Stimulus
from brian_events.experiment import Protocol, Trial


class PairedPulse(Protocol):
    def __init__(self, node, gaps, wait=30 * ms, label=None):
        self.node, self.gaps_ms, self.wait = node, gaps / ms, wait

    def trials(self):
        return [Trial(self.node, Stimulus(times=[0, gap] * ms), gap * ms + self.wait) for gap in self.gaps_ms]

    def analyze(self, outcomes):
        last = [run.events()[-1] / ms if len(run.events()) == 2 else np.nan for run in outcomes]
        return pd.DataFrame({"gap_ms": self.gaps_ms, "delay_ms": last - self.gaps_ms})


@dataclass
class Rheobase(Protocol):
    """The weakest step of 20 ms that fires the node, by bisection."""

    node: object
    halvings: int = 12

    def rounds(self):
        low, high, rows = 0.0, 64.0, []
        for _ in range(self.halvings):
            middle = (low + high) / 2
            (run,) = yield Trial(self.node, Current.step(middle * mV, 1 * ms, 21 * ms), 25 * ms)
            rows.append({"amplitude_mV": middle, "spikes": len(run.events())})
            low, high = (low, middle) if len(run.events()) else (middle, high)
        return Result(table=pd.DataFrame(rows), scalars={"rheobase": high * mV})
