"""One small result of each kind. tests/data/v1 holds the first release's, in format version 1."""

import os
import pickle
from functools import cache
from pathlib import Path

import numpy as np
from brian2 import cm, ms, mV, uA
from filelock import FileLock

from brian_events import (
    HodgkinHuxley,
    Modulation,
    Neuron,
    Perturbation,
    Pulse,
    Recording,
    Spike,
    Stimulus,
    measure_edf,
    measure_eprc,
    predict_ring,
)
from protocols import (
    BasinProtocol,
    BorderProtocol,
    CircuitProtocol,
    ContinuationProtocol,
    DesignProtocol,
    DiagramProtocol,
    EDFProtocol,
    EntrainmentProtocol,
    EPRCProtocol,
    GaitProtocol,
    IPRCProtocol,
    LockingProtocol,
    LockingRangeProtocol,
    ModulationProtocol,
    OrbitProtocol,
    PRCProtocol,
    PredictionProtocol,
    RingProtocol,
    RobustnessProtocol,
    StabilityProtocol,
    StimulusProtocol,
    Sweep,
    SwitchingProtocol,
    TongueProtocol,
)

from .circuits import CIRCUITS
from .common import BURSTER, EXC, INH, LEAKY, MS_CM2, PROBE, QUICK, periodic_trial, ring_of
from .experiment.own_protocols import PairedPulse

_RING, _INPUTS = ring_of("IIII"), 100 * np.arange(6) * ms
_PAIR = CIRCUITS["ring I-I, delays 1.3 and 2.71"]
_HALVES = CIRCUITS["half-centres, inhibitory link 0.2"]
LEAKY_WITH_A_BIAS = Neuron(
    LEAKY.equations, {**LEAKY.parameters, "I_syn": 5 * mV}, threshold="v > v_t", reset="v = 0*mV"
)
MAKERS = {
    "edf": lambda: EDFProtocol(INH, [20, 28, 40, 51] * ms).run(),
    "edf_traces": lambda: EDFProtocol(EXC, [15.5] * ms, Spike([EXC] * 2)).run(traces=True),
    "edf_bursts": lambda: EDFProtocol(BURSTER, [400] * ms, Pulse(90 * ms)).run(),
    "prediction": lambda: predict_ring([EDFProtocol(INH, [48, 50, 52, 54] * ms).run()] * 4),
    "ring": lambda: RingProtocol(_RING).run(),
    "eprc": lambda: EPRCProtocol(INH, PROBE, [5, 7, 8, 9, 10] * ms).run(),
    "entrainment": lambda: EntrainmentProtocol(_RING, PROBE, mismatch=-1.5 * ms).run(),
    "tongue": lambda: TongueProtocol(ring_of("II"), PROBE, [0.5] * ms, [0.1] * MS_CM2).run(),
    "sweep": lambda: Sweep(EDFProtocol(QUICK, [200] * ms), tau=[8, 10] * ms).run(),
    "robustness": lambda: RobustnessProtocol(_RING, {"g_max": 0.01}, rings=3).run(),
    "design": lambda: DesignProtocol(_RING, "tau_decay", [1, 1.5] * ms, 56 * ms).run(),
    "gait": lambda: GaitProtocol(
        ring_of("II"), {"tau_decay": [0.8, 1.5] * ms}, 26 * ms, phases={1: 0.5}
    ).run(),
    "switching": lambda: SwitchingProtocol(
        _HALVES[0],
        Perturbation.inhibitory(),
        [1, 2] * MS_CM2,
        [0.5, 0.925],
        targets=["b0"],
        stimuli=_HALVES[1],
    ).run(),
    "stimulus": lambda: StimulusProtocol(INH, [0, 30] * ms).run(),
    "circuit": lambda: CircuitProtocol(*_PAIR).run(),
    "circuit_prediction": lambda: PredictionProtocol(_PAIR[0], [27, 28, 29, 30] * ms).run(),
    "stability": lambda: StabilityProtocol(_PAIR[0], sample("circuit_prediction")[0]).run(),
    "orbit": lambda: OrbitProtocol(*_PAIR).run(),
    "branch": lambda: ContinuationProtocol(ring_of("II"), "g_max", [2.5, 3.5] * MS_CM2, step=0.2).run(),
    "diagram": lambda: DiagramProtocol(LEAKY_WITH_A_BIAS, "I_syn", [5, 20] * mV, step=0.2).run(),
    "border": lambda: BorderProtocol(
        ring_of("II"),
        {"g_max": [2.9, 3.3] * MS_CM2, "tau_decay": [1, 1.1] * ms},
        start=sample("branch").bifurcation(0),
        step=0.3,
    ).run(),
    "locking_range": lambda: LockingRangeProtocol(
        _PAIR[0], sample("circuit_prediction")[0], "tau_decay", [0.99, 1.01] * ms, resolution=0.2
    ).run(),
    "basins": lambda: BasinProtocol(_PAIR[0], [*_PAIR[1], Stimulus("b", INH.synapse)], 20 * ms, 4).run(),
    "locking": lambda: LockingProtocol(_RING, PROBE, [8, 9, 10] * ms).run(),
    "prc": lambda: PRCProtocol(HodgkinHuxley(I_bias=10 * uA / cm**2), PROBE, [0.3, 0.7]).run(),
    "iprc": lambda: IPRCProtocol(ring_of("II"), [0.2, 0.4, 0.6]).run(),
    "modulated": lambda: ModulationProtocol(
        _RING, Modulation("tau_decay", [200] * ms, [1.2] * ms), 500 * ms, predict=False
    ).run(),
    "own": lambda: PairedPulse(QUICK, [5, 20] * ms).run(),
    "recorded_edf": lambda: measure_edf(periodic_trial(40, [7] * 8)),
    "recorded_eprc": lambda: measure_eprc(
        Recording(_INPUTS, _INPUTS + [9, 7] * 3 * ms, _INPUTS[::2] + 1 * ms)
    ),
}


@cache
def sample(kind):
    """Made once for all of pytest's workers."""
    path = Path(os.environ["BRIAN_EVENTS_TEST_SAMPLES"], kind)
    with FileLock(path.with_suffix(".lock")):
        if not path.exists():
            path.write_bytes(pickle.dumps(MAKERS[kind]()))
        return pickle.loads(path.read_bytes())
