"""Seeded small networks have Brian2's own spikes, however they are run.

BRIAN_EVENTS_NETWORKS sets how many the slow tests draw.
"""

import os

import brian2 as b
import numpy as np
import pytest
from brian2 import NeuronGroup, Synapses, ms

from brian_events import Circuit
from brian_events.experiment import Trial

from ..common import outcomes_of

CELLS = 4  # in each network, beside one clock
DURATION_MS = 24
GRID_MS = 0.008  # Delays and refractory times lie on it, so that Brian2 need not round them.
MANY = range(100, 100 + int(os.environ.get("BRIAN_EVENTS_NETWORKS", "60")))
SEEDS = [pytest.param(range(8), id="few"), pytest.param(MANY, id="many", marks=pytest.mark.slow)]
pytestmark = pytest.mark.filterwarnings("ignore::brian_events.ResultWarning")


def zero_or_up_to(longest_ms, shape, rng):
    on_the_grid = GRID_MS * np.ceil(rng.uniform(0, longest_ms, shape) / GRID_MS)
    return np.where(rng.random(shape) < 0.4, 0, on_the_grid)


def drawn(seed):
    """The values of one network. The last row of its matrices is the clock's; cells may reach themselves."""
    rng = np.random.default_rng(seed)
    values = {
        "v": rng.uniform(0, 0.6, CELLS),
        "drive": rng.uniform(0.9, 2.2, CELLS),
        "pause": zero_or_up_to(3, CELLS, rng),
        "depth": rng.uniform(0, 0.3, CELLS) * (rng.random(CELLS) < 0.5),
        "speed": 10 ** rng.uniform(-1.5, 0.7, CELLS),
        "w": rng.uniform(-0.4, 0.4, (CELLS + 1, CELLS)) * (rng.random((CELLS + 1, CELLS)) < 0.5),
        "delay": zero_or_up_to(4, (CELLS + 1, CELLS), rng),
    }
    if seed % 2:  # The first two cells are twins, and fire together.
        for x in values.values():
            x[..., 1] = x[..., 0]
        for x in (values["w"], values["delay"]):
            x[1] = x[0]
        values["w"][:2, :2] = [[0, 0.3], [0.3, 0]]
    return values | {"level": rng.uniform(0, 0.995, 1), "turning": rng.uniform(0.3, 2, 1)}


def network_of(seeds, dt=GRID_MS * ms):
    """These networks side by side."""
    values = [drawn(seed) for seed in seeds]
    joined = {name: np.concatenate([x[name] for x in values]) for name in values[0]}
    cells = NeuronGroup(
        CELLS * len(seeds),
        """dv/dt = (drive - v)/(5*ms) : 1 (unless refractory)
           dphase/dt = speed/ms : 1
           drive : 1 (constant)
           depth : 1 (constant)
           speed : 1 (constant)
           pause : 1 (constant)""",
        threshold="v > 1 + depth*sin(phase)",
        reset="v = 0",
        refractory="pause*ms",
        method="rk2",
        dt=dt,
        name="cells",
    )
    rule = "sin(theta) > level"
    equations = "dtheta/dt = turning/ms : 1\nlevel : 1 (constant)\nturning : 1 (constant)"
    clocks = NeuronGroup(
        len(seeds), equations, "euler", threshold=rule, refractory=rule, dt=dt, name="clocks"
    )
    for name in ("v", "drive", "depth", "speed", "pause"):
        setattr(cells, name, joined[name])
    clocks.level = joined["level"]
    clocks.turning = joined["turning"]

    network = b.Network(cells, clocks)
    for source, rows in ((cells, slice(CELLS)), (clocks, slice(CELLS, None))):
        weights = np.concatenate([x["w"][rows] for x in values])
        delays = np.concatenate([x["delay"][rows] for x in values])
        pre, post = np.indices(weights.shape).reshape(2, -1)
        first_cell = CELLS * (pre // (len(source) // len(seeds)))
        links = Synapses(source, cells, "w : 1", on_pre="v += w", dt=dt)
        links.connect(i=pre, j=first_cell + post)
        links.w = weights.ravel()
        links.delay = delays.ravel() * ms
        network.add(links)
    return network


def brians_trains(seeds, dt_ms):
    network = network_of(seeds, dt_ms * ms)
    monitors = [b.SpikeMonitor(network[name]) for name in ("cells", "clocks")]
    network.add(monitors)
    network.run(DURATION_MS * ms, namespace={})
    cells, clocks = ([x / ms for x in monitor.spike_trains().values()] for monitor in monitors)
    return [[*cells[CELLS * k : CELLS * (k + 1)], clocks[k]] for k in range(len(seeds))]


def our_trains(circuits, **options):
    runs = outcomes_of(*(Trial(x, (), DURATION_MS * ms) for x in circuits), **options)
    return [list(run.spikes_ms) for run in runs]


def first_difference(these, those, within_ms):
    """The time of the first spike that one run has and the other lacks."""
    times = [DURATION_MS]
    for one, other in zip(these, those, strict=True):
        length = max(len(one), len(other))
        one, other = (np.append(x, [DURATION_MS] * (length - len(x))) for x in (one, other))
        times += np.minimum(one, other)[np.abs(one - other) > within_ms].tolist()
    return min(times)


@pytest.fixture(autouse=True)
def plain_brian(monkeypatch):
    monkeypatch.setitem(b.prefs, "codegen.target", "numpy")


@pytest.mark.parametrize("seeds", SEEDS)
def test_the_spikes_are_those_of_brian2_at_a_fine_step(seeds):
    ours = our_trains([Circuit.from_brian(network_of([seed])) for seed in seeds])
    assert sum(len(train) for trains in ours for train in trains) > 10 * len(seeds)
    # Where two events nearly coincide, Brian2's grid can swap them. Such a network gets a finer step.
    open_cases = dict(zip(seeds, ours, strict=True))
    for dt_ms in GRID_MS / np.array([2, 8, 32, 128]):
        if open_cases:
            theirs = dict(zip(open_cases, brians_trains(list(open_cases), dt_ms), strict=True))
            open_cases = {
                seed: trains
                for seed, trains in open_cases.items()
                if first_difference(trains, theirs[seed], within_ms=0.05) < DURATION_MS - 0.05
            }
    assert not open_cases


@pytest.mark.parametrize("seeds", SEEDS)
def test_traces_batch_and_accuracy_do_not_change_which_spikes_there_are(seeds):
    circuits = [Circuit.from_brian(network_of([seed])) for seed in seeds]
    usual = our_trains(circuits)
    others = {
        "traces": our_trains(circuits, traces=True),
        "alone": [our_trains([x])[0] for x in circuits],
        "finer": our_trains(circuits, accuracy=1e-5 * ms),
        "coarser": our_trains(circuits, accuracy=0.01 * ms),
    }
    for name, found in others.items():
        for seed, these, those in zip(seeds, usual, found, strict=True):
            assert first_difference(these, those, within_ms=0.02) > DURATION_MS - 0.02, (name, seed)
