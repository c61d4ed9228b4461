"""What a search for rhythms finds, on circuits where simpler searches fail."""

import numpy as np
import pytest
from brian2 import ms, mV

from benchmarks.random_circuits import random_circuit, study
from brian_events import Circuit, Connection, GapJunction, Node, Ring, Synapse
from protocols import BorderProtocol, CircuitProtocol, ContinuationProtocol, OrbitProtocol, PredictionProtocol

from ..circuits import half_centres
from ..common import MS_CM2, in_ms, ring_of
from ..pattern_generators import (
    MATSUOKA,
    RECTIFIED,
    TRAUB_MILES,
    escaping_half_centre,
    gated,
    interneuron,
    loop_of,
)
from .support import lags_in_ms


def inhibitory(g_max, e_rev, tau_decay):
    return Node(Synapse.inhibitory(g_max=g_max * MS_CM2, e_rev=e_rev * mV, tau_decay=tau_decay * ms))


_PING = [Connection("e", "i", gated(0.1, 0, 2)), Connection("i", "e", gated(0.25, -75, 9))]
_UNLIKE = {"a": interneuron(1), "b": interneuron(1.1)}
RHYTHMS = {  # the circuit, the range of periods, and a stable rhythm's period and lags
    "PING": (Circuit({"e": TRAUB_MILES, "i": interneuron(0)}, _PING), (14, 34), [24.11686, 0, 5.05]),
    "a wave of pacemakers": (
        loop_of([interneuron(1)] * 3, gated(0.1, -75, 2)),
        (6, 40),
        [20.0086, 0, 13.3391, 6.6695],
    ),
    "alternating pacemakers": (
        loop_of([interneuron(1)] * 2, gated(0.2, -75, 2)),
        (6, 50),
        [24.8784, 0, 12.4392],
    ),
    "a gap junction": (
        Circuit(_UNLIKE, [GapJunction("a", "b", 0.03 * MS_CM2)]),
        (10, 20),
        [14.9166, 0, 13.0442],
    ),
    "escape": (escaping_half_centre(), (80, 140), [113.162, 0, 56.581]),
    "two waves": (ring_of("E" * 16), (10, 40), [13.7557, *(np.arange(16) % 8 / 8 * 13.7557)]),
    "rate cells": (loop_of([MATSUOKA] * 2, RECTIFIED), (60, 120), [89.2103, 0, 44.6052]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", RHYTHMS)
def test_a_known_rhythm_is_found_once(name):
    circuit, periods, expected = RHYTHMS[name]
    found = PredictionProtocol(circuit, periods * ms).run()
    alike = [x for x in found if np.allclose([in_ms(x.period), *lags_in_ms(x)], expected, 0, 0.001)]
    assert [x.stable for x in alike] == [True]
    assert found.notes[0].startswith("Searched:")


@pytest.mark.parametrize(
    ("nodes", "period", "multiplier"),
    [([(6, -22, 1.2), (4.5, -20, 0.9)], 25.41718, 0.1377), ([(3.2, -20, 1)] * 2, 27.64718, 0.555)],
)
def test_rings_that_hold_a_node_where_it_fails_alone(nodes, period, multiplier):
    (rhythm,) = (
        x for x in PredictionProtocol(Ring(inhibitory(*x) for x in nodes), [22, 32] * ms).run() if x.stable
    )
    assert in_ms(rhythm.period) == pytest.approx(period, abs=0.001)
    assert rhythm.multiplier == pytest.approx(multiplier, abs=0.002)


@pytest.mark.slow
def test_the_estimate_from_pulses_stands_beside_the_orbit():
    row = PredictionProtocol(ring_of("IIII"), [40, 60] * ms).run().table.iloc[0]
    assert [row["period_ms"], row["estimated_period_ms"]] == pytest.approx([51.347, 50.586], abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("circuit", "periods"), [(half_centres([], 0)[0], [25.803, 26.514]), (Circuit(_UNLIKE), [16.750, 15.504])]
)
def test_parts_that_are_not_joined_have_no_common_rhythm(circuit, periods):
    found = PredictionProtocol(circuit, [10, 32] * ms).run()
    assert (found.status, len(found)) == ("not joined", 0)
    assert [in_ms(part[0].period) for part in found.parts] == pytest.approx(periods, abs=0.001)


@pytest.mark.slow
def test_a_slice_of_the_random_circuits():
    circuits = study([0, 1, 2, 3])
    assert circuits["reached"].sum() >= 4
    assert not circuits[["missed", "left"]].any(axis=None)


@pytest.mark.slow
def test_a_rhythm_whose_spikes_repeat_before_its_silent_cells_have_settled():
    circuit = random_circuit(2046)
    (rhythm,) = PredictionProtocol(circuit, [2, 250] * ms).run()
    assert in_ms(rhythm.period) == pytest.approx(in_ms(CircuitProtocol(circuit).run().period), abs=0.001)


@pytest.mark.parametrize("name", ["orbit", "continuation", "border"])
def test_a_run_towards_an_orbit_ends_at_max_duration(name):
    """A ring of four takes 51 ms for a cycle, and two cycles must be seen."""
    ring = ring_of("IIII")
    g_max = [4, 6] * MS_CM2
    protocol = {
        "orbit": OrbitProtocol(ring),
        "continuation": ContinuationProtocol(ring, "g_max", g_max),
        "border": BorderProtocol(ring, {"g_max": g_max, "tau_decay": [0.9, 1.1] * ms}),
    }[name]
    with pytest.warns(UserWarning, match="Raise max_duration"):
        result = protocol.with_arguments(max_duration=60 * ms).run()
    assert result.status == "unsettled"


def test_enough_time_changes_no_orbit():
    orbit = OrbitProtocol(ring_of("IIII"), max_duration=400 * ms).run()
    assert in_ms(orbit.period) == pytest.approx(51.3467, abs=1e-3)


def test_a_search_tells_of_runs_that_max_duration_cut_short():
    with pytest.warns(UserWarning, match="Raise max_duration"):
        found = PredictionProtocol(ring_of("II"), [20, 40] * ms, starts=8, max_duration=5 * ms).run()
    assert found.status == "unsettled"
    assert any("max_duration cut" in note for note in found.notes)
