"""The parts of Brian2 and Neo that we use although they are not public, one test for each.

docs/architecture.md lists them. If one fails after an upgrade, its docstring says what depends on it.
"""

import inspect

import brian2
import numpy as np
import pytest
from brian2 import Function, Network, NeuronGroup, Synapses, check_units, ms, mV, second, volt
from brian2.codegen import cpp_prefs, translation
from brian2.devices.cpp_standalone.codeobject import CPPStandaloneCodeObject
from brian2.utils import logger

from ..io.writers import write_abf1, write_abf2, write_smr


@pytest.fixture
def group(monkeypatch):
    monkeypatch.setitem(brian2.prefs, "codegen.target", "numpy")
    return NeuronGroup(3, "v : 1", threshold="v > 1", reset="v = 0", refractory=2 * ms)


def test_a_group_tells_its_refractory_time(group):
    """models/brian_groups.py and brian_objects.py read `_refractory`."""
    assert group._refractory == 2 * ms
    assert NeuronGroup(1, "v : 1")._refractory is False


def test_a_group_tells_whether_it_has_been_run(group):
    """models/brian_networks.py reads `_network`."""
    assert group._network is None
    Network(group).run(0 * second)
    assert group._network is not None


def test_synapses_tell_their_pathways_and_their_ends(group):
    """models/brian_synapses.py reads `_pathways`, `_synaptic_pre` and `_synaptic_post`."""
    synapses = Synapses(group[1:], group, on_pre="v += 1")
    synapses.connect(i=1, j=0)
    (pathway,) = synapses._pathways
    assert (pathway.prepost, pathway.objname, pathway.code, pathway.event) == (
        "pre",
        "pre",
        "v += 1",
        "spike",
    )
    ends = [synapses.variables[f"_synaptic_{side}"].get_value().tolist() for side in ("pre", "post")]
    assert ends == [[2], [0]]


def test_a_poisson_input_tells_its_target(group):
    """models/brian_inputs.py and brian_networks.py read `_group`."""
    assert brian2.PoissonInput(group, "v", 1, 1 / second, 1)._group.id == group.id


def test_a_function_tells_its_units_and_its_body():
    """models/functions.py reads `_arg_units`, `_return_unit`, `_returns_bool` and `_orig_func`."""

    def body(v):
        return v

    checked = check_units(v=volt, result=volt)(body)
    function = Function(checked)
    assert (list(function._arg_units), function._return_unit, function._returns_bool) == ([volt], volt, False)
    assert checked._orig_func is body


def test_a_quantity_is_an_array_with_a_dimension():
    """base/units.py makes one as a view, without its constructor."""
    made = np.asarray(0.005).view(brian2.Quantity)
    made.dim = volt.dim
    assert made == 5 * mV


def test_the_generator_can_be_spared_its_compiler_check_and_its_hashing():
    """simulation/building/generate.py sets `_compiler_supports_c99`, and replaces `str_to_sympy`."""
    assert "_compiler_supports_c99" in inspect.getsource(cpp_prefs.compiler_supports_c99)
    assert list(inspect.signature(translation.str_to_sympy).parameters) == ["expr", "variables"]


def test_the_templates_can_be_replaced():
    """simulation/building/generate.py derives its own, whose `cpp_file` it takes from each code object."""
    package = "brian_events.simulation.building"
    templater = CPPStandaloneCodeObject.templater.derive(package, env_globals={"lanewise": str})
    assert hasattr(templater.stateupdate.template.module, "cpp_file")


def test_a_runner_has_a_code_object_that_can_be_called(group):
    """simulation/building/worker.py runs each `codeobj` itself, in our own order."""
    runner = group.run_regularly("v += 0.25")
    Network(group).run(0 * second)
    runner.codeobj()
    assert group.v[0] == 0.25


def test_the_log_file_can_be_removed_early():
    """simulation/building/worker.py and processes.py call `clean_up_logging`."""
    assert not inspect.signature(logger.clean_up_logging).parameters


def test_neo_tells_an_abf_files_header(tmp_path):
    """io/abf_files.py and abf_header.py read `_axon_info`."""
    from neo.rawio.axonrawio import AxonRawIO

    raw = AxonRawIO(str(write_abf1(tmp_path / "cell.abf")))
    raw.parse_header()
    assert {"nOperationMode", "lActualEpisodes", "fFileVersionNumber", "listTag"} <= set(raw._axon_info)
    raw = AxonRawIO(str(write_abf2(tmp_path / "newer.abf", [np.zeros(64)])))
    raw.parse_header()
    assert {"protocol", "sections", "listDACInfo", "dictEpochInfoPerDAC", "EpochInfo"} <= set(raw._axon_info)


def test_neo_tells_the_kind_of_a_spike2_channel(tmp_path):
    """io/neo_files.py reads `_channel_infos`."""
    from neo.rawio import Spike2RawIO

    raw = Spike2RawIO(str(write_smr(tmp_path / "cell.smr", [("Level", 4, 0, [10, 20])])))
    raw.parse_header()
    assert raw._channel_infos[0]["kind"] == 4
