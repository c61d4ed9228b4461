"""A run that is cut in two, at any moment, goes on as the whole run does."""

import numpy as np
import pandas as pd
import pytest
from brian2 import ms

from brian_events import Circuit, Connection, Neuron, Pulse, Result, Stimulus, Synapse
from brian_events.experiment import Protocol, Trial, Trials

from ..circuits import CIRCUITS
from ..common import INH, refused

_PACEMAKER = Neuron(
    "dv/dt = (20*mV - v + I_syn)/(10*ms) : volt (unless refractory)",
    threshold="v > 10*mV",
    reset="v = 0*mV",
    refractory=2 * ms,
)
_SLOW = Synapse("dg/dt = -g/(3*ms) : volt\nI_syn = g : volt", on_pre="g -= 4*mV")
_IN_FLIGHT = [Connection("a", "b", _SLOW, delay=23 * ms), Connection("b", "a", _SLOW, delay=1.1 * ms)]
CASES = {
    "graded delays": CIRCUITS["ring I-I, delays 1.3 and 2.71"],
    "spikes in flight and refractoriness": (Circuit(dict.fromkeys("ab", _PACEMAKER), _IN_FLIGHT), []),
    "endless pulses": (INH, [Stimulus(times=[0, 3] * ms, period=40 * ms, pulse=Pulse(2.5 * ms))]),
    "endless spikes": (Circuit({"a": _PACEMAKER}), [Stimulus("a", _SLOW, period=7 * ms)]),
}


class CutInTwo(Protocol):
    def __init__(self, model, stimuli, cuts):
        self.model, self.stimuli, self.cuts = model, stimuli, cuts

    def rounds(self):
        (whole,) = yield Trial(self.model, self.stimuli, 200 * ms)
        firsts = yield Trials(self.model, self.stimuli, self.cuts * ms, keep_state=True)
        endless = [x for x in self.stimuli if x.period is not None]
        seconds = yield Trials(self.model, endless, (200 - self.cuts) * ms, state=[x.state for x in firsts])
        rows = []
        for cut, first, second in zip(self.cuts, firsts, seconds, strict=True):
            for parts in zip(whole.spikes_ms, first.spikes_ms, second.spikes_ms, strict=True):
                rows += zip(parts[0], [*parts[1], *(parts[2] + cut)], strict=True)
            if endless:
                inputs = [x.stimulus_times() / ms for x in (whole, first, second)]
                rows += zip(inputs[0], [*inputs[1], *(inputs[2] + cut)], strict=True)
        return Result(table=pd.DataFrame(rows, columns=["whole", "joined"]))


@pytest.mark.parametrize("name", CASES)
def test_a_run_goes_on_from_its_state(name):
    table = CutInTwo(*CASES[name], np.random.default_rng(0).uniform(30, 90, 80)).run().table
    assert len(table) > 400
    np.testing.assert_allclose(table["joined"], table["whole"], atol=2e-4)


def test_a_state_must_be_one():
    refused(lambda: Trial(INH, (), 1 * ms, state={"v": 0}), "state.0. must be of type State")
