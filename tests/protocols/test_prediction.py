"""Rhythms predicted from open-loop responses, against SciPy and against full simulation."""

from dataclasses import replace

import numpy as np
import pytest
from brian2 import cm, ms, mV, uA

from brian_events import (
    Circuit,
    Connection,
    GapJunction,
    HodgkinHuxley,
    Node,
    Perturbation,
    Pulse,
    ResultWarning,
    Ring,
    Spike,
    Synapse,
    Threshold,
    predict_ring,
)
from brian_events.experiment import with_values
from protocols import (
    CircuitProtocol,
    EDFProtocol,
    EntrainmentProtocol,
    LockingProtocol,
    LockingRangeProtocol,
    PredictionProtocol,
    RingProtocol,
    StabilityProtocol,
)

from ..circuits import CELL, CIRCUITS, NETWORKS, half_centres
from ..common import BURSTER, MS_CM2, PROBE, REFERENCE, in_ms, ring_of
from ..orbits.support import lags_in_ms

PERIODS = np.linspace(20, 60, 41) * ms


def stable(rhythms):
    return [rhythm for rhythm in rhythms if rhythm.stable]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.slow] * ("5 nodes" in x or "gap" in x)) for x in CIRCUITS]
)
def test_the_references_rhythm_is_found_and_can_start_a_simulation(name):
    circuit, expected = CIRCUITS[name][0], NETWORKS[name]
    prediction = PredictionProtocol(circuit, PERIODS).run()
    (rhythm,) = (x for x in stable(prediction) if np.allclose(lags_in_ms(x), expected["lags"], atol=0.05))
    assert in_ms(rhythm.period) == pytest.approx(expected["period"], abs=max(in_ms(rhythm.uncertainty), 2e-4))
    for rhythm in stable(prediction):
        run = CircuitProtocol(circuit, start=rhythm).run()
        assert in_ms(run.period) == pytest.approx(in_ms(rhythm.period), rel=1e-4)


@pytest.mark.slow
def test_a_one_way_link_locks_over_the_predicted_detuning():
    circuit, _ = half_centres([Connection("a0", "b0", Synapse.excitatory(g_max=0.03 * MS_CM2))], 2)
    rhythm = stable(PredictionProtocol(circuit, PERIODS[:13]).run())[0]
    names = ["b1->b0.tau_decay", "b0->b1.tau_decay"]
    found = LockingRangeProtocol(circuit, rhythm, names, [1.2, 2.2] * ms).run()
    (low, high), margin = found.limits, 0.02 * ms
    assert not found.notes and found.detuning[0] < found.detuning[1]
    for value, locks in (
        (low - margin, False),
        (low + margin, True),
        (high - margin, True),
        (high + margin, False),
    ):
        protocol = CircuitProtocol(
            with_values(circuit, dict.fromkeys(names, value)), start=rhythm, max_duration=8000 * ms
        )
        with np.testing.suppress_warnings() as quiet:
            quiet.filter(ResultWarning)
            assert (protocol.run().pattern == "1:1:1:1") == locks


def test_a_pacemaker_that_drives_a_chain():
    cells = {"pacemaker": HodgkinHuxley(I_bias=10 * uA / cm**2), "a": CELL, "b": CELL}
    circuit = Circuit(
        cells,
        [Connection("pacemaker", "a", Synapse.excitatory()), Connection("a", "b", Synapse.excitatory())],
    )
    (rhythm,), run = (
        PredictionProtocol(circuit, np.linspace(12, 20, 9) * ms).run(),
        CircuitProtocol(circuit).run(),
    )
    assert rhythm.stable and in_ms(rhythm.period) == pytest.approx(14.6383, abs=0.001)
    assert in_ms(rhythm.lags["b"]) == pytest.approx(in_ms(run.lags["b"]), abs=0.002)


@pytest.mark.slow
def test_a_gap_junction_that_a_spike_gets_across():
    circuit, kicks = half_centres([GapJunction("a0", "b0", 0.5 * MS_CM2)], 2)
    run = CircuitProtocol(circuit, kicks).run()
    periods = [in_ms(x.period) for x in stable(PredictionProtocol(circuit, PERIODS).run())]
    assert pytest.approx(in_ms(run.period), abs=0.001) in periods


@pytest.mark.slow
@pytest.mark.parametrize("more", [[], [50]])
def test_a_lower_stretch_of_locking_is_followed_too(more):
    """The onsets are those at the end of a chain of twelve, by a separate RK4 program."""
    node = Node(Synapse.excitatory(g_max=0.06 * MS_CM2, tau_decay=1.5 * ms))
    table = EDFProtocol(node, [24, 25, 25.5, *more] * ms, Spike()).run().table
    assert table["primed_onset_ms"][1:3].tolist() == pytest.approx([4.72119, 4.88841], abs=0.001)


def test_a_branch_that_does_not_start_from_rest():
    edf = EDFProtocol(Node(Synapse.inhibitory(g_max=2.7 * MS_CM2)), [30] * ms).run()
    row = edf.table.iloc[0]
    assert (row["locking"], row["primed_locking"], row["primed_onset_ms"]) == (
        "silent",
        "1:1",
        pytest.approx(13.588, abs=0.001),
    )
    assert "once started" in edf.plot().get_legend_handles_labels()[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("synapse", "size", "periods", "period"),
    [
        (Synapse.inhibitory(g_max=3.2 * MS_CM2), 2, (26, 30), 27.647),
        (
            Synapse.excitatory(
                g_max=0.2159 * MS_CM2, e_rev=39.7623 * mV, tau_decay=0.7519 * ms, tau_rise=0.0706 * ms
            ),
            4,
            (13, 15),
            13.2011,
        ),
    ],
)
def test_a_rhythm_at_the_edge_is_left_to_the_full_equations(synapse, size, periods, period):
    edf = EDFProtocol(Node(synapse), np.linspace(*periods, 9) * ms, Spike()).run()
    (rhythm,) = prediction = predict_ring([edf] * size)
    assert (in_ms(rhythm.period), rhythm.stable) == (pytest.approx(period, abs=0.01), False)
    assert "StabilityProtocol" in " ".join(prediction.notes)
    check = StabilityProtocol(Ring([Node(synapse)] * size), rhythm).run()
    assert (check.status, in_ms(check.period)) == ("stable", pytest.approx(period, abs=0.001))


@pytest.mark.slow
def test_a_rhythm_that_is_called_unstable_is_left():
    circuit = CIRCUITS["half-centres, excitatory link 0.03"][0]
    rhythm = max(PredictionProtocol(circuit, PERIODS[:13]).run(), key=lambda x: np.nan_to_num(x.multiplier))
    check = StabilityProtocol(circuit, rhythm).run()
    assert (rhythm.stability, check.status) == ("unstable", "unstable")
    assert check.multiplier == pytest.approx(rhythm.multiplier, rel=0.1)


@pytest.mark.slow
def test_the_measured_multiplier_is_the_rate_at_which_a_kicked_ring_settles(spike_edfs):
    ring, (rhythm,) = ring_of("II"), predict_ring([spike_edfs["I"]] * 2)
    assert abs(in_ms(rhythm.period) - REFERENCE["ring_simulated"]["II"]) < in_ms(rhythm.uncertainty) < 0.005
    events = (
        RingProtocol(ring).run(accuracy=1e-5 * ms).events.query("kind == 'output' and node == 0")["time_ms"]
    )
    errors = np.abs(np.diff(events) - np.diff(events)[-1])
    assert StabilityProtocol(ring, rhythm).run().multiplier == pytest.approx(
        (errors[7] / errors[3]) ** 0.25, abs=0.05
    )


@pytest.mark.slow
def test_a_facilitating_synapse_is_unsettled_until_it_locks():
    synapse = Synapse(
        "dg/dt = -g/(2*ms) : siemens/meter**2\ndF/dt = -F/(2*second) : 1\nI_syn = g*(50*mV - v) : "
        "amp/meter**2",
        on_pre="F += 1; g += 0.0012*F*mS/cm**2",
    )
    node = Node(synapse, detector=Threshold(25 * mV))
    for cycles in (40, 100, 256):
        with pytest.warns(ResultWarning, match="not settled"):
            assert EDFProtocol(node, [20] * ms, max_cycles=cycles).run().table["locking"][0] == "unsettled"
    assert EDFProtocol(node, [20] * ms, max_cycles=2000).run().table["onset_ms"][0] == pytest.approx(
        2.8435, abs=0.001
    )


@pytest.mark.slow
def test_a_ring_of_eight_unlike_nodes():
    values = [
        *[
            (4.7964, -25.9445, 0.9325, 0.0717),
            (3.9435, -20.4581, 0.9634, 0.0879),
            (4.2953, -22.8998, 1.0898, 0.1226),
        ],
        *[
            (4.5968, -22.8378, 1.0485, 0.0733),
            (6.0957, -18.9852, 0.8405, 0.1064),
            (4.1028, -23.3155, 0.801, 0.0943),
        ],
        *[(5.7234, -20.5089, 1.0814, 0.0846), (5.0197, -23.6374, 0.9902, 0.1033)],
    ]
    ring = Ring(
        Node(Synapse.inhibitory(g_max=g * MS_CM2, e_rev=e * mV, tau_decay=a * ms, tau_rise=b * ms))
        for g, e, a, b in values
    )
    (rhythm,) = predict_ring(
        EDFProtocol(node, [90, 95, 100] * ms, Spike.in_ring(ring, k)).run() for k, node in enumerate(ring)
    )
    simulated = in_ms(RingProtocol(ring).run().period)
    assert simulated == pytest.approx(97.01168, abs=0.001)  # by SciPy
    assert abs(in_ms(rhythm.period) - simulated) < in_ms(rhythm.uncertainty) < 0.01


@pytest.mark.slow
def test_the_bursting_half_centre_at_default_settings():
    (rhythm,) = predict_ring([EDFProtocol(BURSTER, np.linspace(380, 420, 5) * ms, Spike()).run()] * 2)
    run = RingProtocol(Ring([BURSTER] * 2), kick=Pulse(90 * ms)).run()
    assert in_ms(rhythm.period) == pytest.approx(in_ms(run.period), rel=0.002)


@pytest.mark.slow
def test_bursts_that_alternate_in_a_ring_get_no_onset():
    node = replace(BURSTER, synapse=BURSTER.synapse.with_parameters(g_max=1.5 * MS_CM2))
    long, short = sorted(
        in_ms(RingProtocol(Ring([node] * 2), kick=Pulse(122 * ms)).run().delays), reverse=True
    )
    assert long - short > 50
    with pytest.warns(ResultWarning, match="keeps changing"):
        assert EDFProtocol(node, [468] * ms, Spike()).run().table["locking"][0] == "chain unsettled"


def test_no_rhythm_says_what_was_tested():
    prediction = predict_ring(
        [EDFProtocol(Node(Synapse.inhibitory(g_max=1 * MS_CM2)), [30, 40] * ms).run()] * 2
    )
    assert (prediction.status, prediction.complete) == ("no rhythm", False)
    assert "from 30 to 40 ms were tested, from rest and from a locked state" in prediction.notes[-1]


# The borders lie between the mismatches at which simulations lock and those at which they do not.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("letters", "low", "high", "lags"),
    [
        pytest.param(
            "E" * 10, (-0.095, -0.090), (0.022, 0.025), {-0.06: 0.264, -0.08: -0.088}, marks=pytest.mark.slow
        ),
        pytest.param("II", (-0.6, -0.2), (1.23, 1.3), {0.8: -3.832}, marks=pytest.mark.slow),
        ("IIII", (-3.02, -2.95), (2, 2.2), {-1.5: 9.3054}),
    ],
)
def test_the_locking_range_of_any_ring(letters, low, high, lags):
    locking = LockingProtocol(ring_of(letters), PROBE).run()
    assert low[0] < in_ms(locking.ranges[0][0]) < low[1] and high[0] < in_ms(locking.ranges[-1][1]) < high[1]
    for mismatch, lag in lags.items():
        assert pytest.approx(lag, abs=0.03) in [
            in_ms(x.lag) for x in locking.equilibria(mismatch * ms) if x.stable
        ]


@pytest.mark.slow
def test_the_lag_of_a_mixed_ring_under_inhibitory_forcing():
    ring, probe = ring_of("IIE"), Perturbation.inhibitory()
    locking = LockingProtocol(ring, probe, node=1).run()
    mismatch = locking.ranges[-1][1] / 2
    run = EntrainmentProtocol(ring, probe, mismatch=mismatch, node=1).run()
    assert min(abs(in_ms(x.lag - run.lag)) for x in locking.equilibria(mismatch) if x.stable) < 0.03


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::brian_events.ResultWarning")
def test_an_echo_after_the_last_input_does_not_lengthen_a_primed_delay():
    node = replace(BURSTER, synapse=BURSTER.synapse.with_parameters(e_rev=-85 * mV))
    table = EDFProtocol(node, [380, 400] * ms, Spike()).run().table
    # Each input is answered before the next, at both periods.
    assert table["onset_ms"].fillna(table["primed_onset_ms"]).between(200, 250).all()
