"""One small result of each kind. tests/data/v1 holds the first release's, in format version 1."""

from functools import cache

import numpy as np
from brian2 import ms

from brian_events import Pulse, Recording, Spike, measure_edf, measure_eprc, predict_ring
from protocols import (
    DesignProtocol,
    EDFProtocol,
    EntrainmentProtocol,
    EPRCProtocol,
    RingProtocol,
    RobustnessProtocol,
    StimulusProtocol,
    Sweep,
    TongueProtocol,
)

from .common import BURSTER, EXC, INH, MS_CM2, PROBE, QUICK, periodic_trial, ring_of
from .experiment.own_protocols import PairedPulse

_RING, _INPUTS = ring_of("IIII"), 100 * np.arange(6) * ms
MAKERS = {
    "edf": lambda: EDFProtocol(INH, [20, 28, 40, 51] * ms).run(),
    "edf_traces": lambda: EDFProtocol(EXC, [15.5] * ms, Spike([EXC] * 2)).run(traces=True),
    "edf_bursts": lambda: EDFProtocol(BURSTER, [400] * ms, Pulse(90 * ms)).run(),
    "prediction": lambda: predict_ring([EDFProtocol(INH, [48, 50, 52, 54] * ms).run()] * 4),
    "ring": lambda: RingProtocol(_RING).run(),
    "eprc": lambda: EPRCProtocol(INH, PROBE, [5, 7, 8, 9, 10] * ms).run(),
    "entrainment": lambda: EntrainmentProtocol(_RING, PROBE, mismatch=-1.5 * ms).run(),
    "tongue": lambda: TongueProtocol(_RING, PROBE, [-1.5] * ms, [0.1] * MS_CM2).run(),
    "sweep": lambda: Sweep(EDFProtocol(QUICK, [200] * ms), tau=[8, 10] * ms).run(),
    "robustness": lambda: RobustnessProtocol(_RING, {"g_max": 0.01}, rings=3).run(),
    "design": lambda: DesignProtocol(_RING, "tau_decay", [1, 1.5] * ms, 56 * ms).run(),
    "stimulus": lambda: StimulusProtocol(INH, [0, 30] * ms).run(),
    "own": lambda: PairedPulse(QUICK, [5, 20] * ms).run(),
    "recorded_edf": lambda: measure_edf(periodic_trial(40, [7] * 8)),
    "recorded_eprc": lambda: measure_eprc(
        Recording(_INPUTS, _INPUTS + [9, 7] * 3 * ms, _INPUTS[::2] + 1 * ms)
    ),
}


@cache
def sample(kind):
    return MAKERS[kind]()
