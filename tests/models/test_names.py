"""A parameter's name means one thing."""

import re

import pytest
from brian2 import ms

from brian_events import Circuit, Connection, HodgkinHuxley, Neuron, load
from brian_events.experiment import find_parameter, with_values
from protocols import CircuitProtocol, EntrainmentProtocol, protocol_of

from ..common import DATA, INH, MS_CM2, PROBE, refused, ring_of

CORD = Circuit.from_rings({f"seg{k}": ring_of("II") for k in range(1, 11)})
CELL = HodgkinHuxley()


def owners(model, name):
    return [place.owner for place in find_parameter(model, name)]


def ways_to_say(call):
    with pytest.raises(ValueError, match="could mean") as error:
        call()
    return re.findall(r"'(.+?)'", str(error.value))[1:]


@pytest.mark.parametrize("ring", ["seg3", "seg10"])
def test_a_ring_is_known_by_its_members(ring):
    links = with_values(CORD, {f"{ring}.tau_decay": 2 * ms}).connections
    changed = [(x.source, x.target) for x in links if x.synapse.parameters["tau_decay"] == 2 * ms]
    assert changed == [(f"{ring}1", f"{ring}0"), (f"{ring}0", f"{ring}1")]


def test_a_name_of_both_a_ring_and_a_neuron_is_refused_with_how_to_say_each():
    of_the_neuron, of_the_ring = ways_to_say(lambda: find_parameter(CORD, "seg10.g_K"))
    assert owners(CORD, of_the_neuron) == ["neuron:seg10"]
    assert owners(CORD, of_the_ring) == ["seg100", "seg101"]
    assert owners(CORD, "neuron:seg10.tau_decay") == ["seg11->seg10"]


def test_every_place_has_a_name_that_picks_it_alone():
    for place in [*find_parameter(CORD, "g_K"), *find_parameter(CORD, "tau_decay")]:
        assert find_parameter(CORD, place.name) == [place]


def test_groups_can_be_given_and_outlast_a_change():
    circuit = Circuit(dict.fromkeys(["x1", "x2", "y"], CELL), groups={"mixed": ["x2", "y"]})
    changed = with_values(circuit, {"y.g_K": 30 * MS_CM2})
    assert (owners(changed, "mixed.g_K"), owners(changed, "x.g_K")) == (["x2", "y"], ["x1", "x2"])
    refused(lambda: Circuit({"a": CELL}, groups={"all": ["b"]}), "groups.*unknown neuron 'b'")


def test_the_rings_of_an_older_file_keep_their_names():
    assert owners(protocol_of(load(DATA / "v3" / "switching.zip")).circuit, "b.g_K") == ["b0", "b1"]


def test_a_neuron_that_is_called_neuron():
    circuit = Circuit({"neuron": CELL, "other": CELL})
    meanings = [owners(circuit, name) for name in ways_to_say(lambda: find_parameter(circuit, "neuron.g_K"))]
    assert meanings == [["neuron", "other"], ["neuron"]]


def test_an_argument_and_a_parameter_of_one_name():
    cell = Neuron(
        "dv/dt = (2 - v)/duration : 1", {"duration": 10 * ms}, current=None, threshold="v > 1", reset="v = 0"
    )
    protocol = CircuitProtocol(cell, duration=100 * ms)
    own, of_the_model = ways_to_say(lambda: protocol.with_values({"duration": 5 * ms}))
    assert protocol.with_values({own: 5 * ms}).duration == 5 * ms
    assert protocol.with_values({of_the_model: 5 * ms}).circuit.parameters["duration"] == 5 * ms


def test_a_neuron_with_the_name_of_an_argument():
    links = [Connection("perturbation", "b", INH.synapse), Connection("b", "perturbation", INH.synapse)]
    protocol = EntrainmentProtocol(Circuit({"perturbation": CELL, "b": CELL}, links), PROBE, 25 * ms)
    own, of_the_model = ways_to_say(lambda: protocol.with_values({"perturbation.g_max": 1 * MS_CM2}))
    assert protocol.with_values({own: 1 * MS_CM2}).ring == protocol.ring
    assert protocol.with_values({of_the_model: 1 * MS_CM2}).perturbation == PROBE
    assert protocol.with_values({own: 1 * MS_CM2}).perturbation != PROBE


def test_a_ring_takes_the_names_of_its_circuit():
    ring = ring_of("III")
    for name in ("1.g_K", "0->1.tau_decay"):
        change = {name: 2 * find_parameter(ring, name)[0].value}
        assert Circuit.of(with_values(ring, change)) == with_values(Circuit.of(ring), change)
