import pickle

import numpy as np
import pandas as pd
import psutil
import pytest
from brian2 import ms, mV

from brian_events import HodgkinHuxley, Node, ResultWarning, Ring, SimulationError, Stimulus, Synapse
from brian_events.experiment import Protocol, Trial
from protocols import EDFProtocol, EntrainmentProtocol, EPRCProtocol, RingProtocol

from ..common import EXC, INH, LEAKY, MS_CM2, PROBE, REFERENCE, SQUARE, output_of, ring_of, start_python
from ..independent import ode


@pytest.mark.filterwarnings("ignore:A spot check")
def test_halving_dt_shrinks_the_error():
    (spikes,) = ode.spike_times([ode.Cell(ode.hodgkin_huxley, 25, 0.3, 50)], [0], 2.2, 10)
    onsets = [
        EDFProtocol(EXC, [200] * ms).run(dt=dt * ms, method="rk2").table["onset_ms"][0]
        for dt in (0.04, 0.02, 0.01)
    ]
    coarse, default, fine = np.abs(np.array(onsets) - spikes[0])
    assert coarse > 3 * default > 9 * fine


@pytest.mark.slow
@pytest.mark.parametrize("method", ["euler", "rk2", "exponential_euler"])
@pytest.mark.filterwarnings("ignore:(A spot check|onset_inf may)")
def test_other_methods_converge(method):
    onsets = [
        EDFProtocol(EXC, [50] * ms).run(method=method, dt=dt * ms).table["onset_ms"][0]
        for dt in (0.02, 0.002)
    ]
    coarse, fine = np.abs(np.array(onsets) - REFERENCE["onset_E"]["50"])
    assert fine < min(coarse, 0.01)


@pytest.mark.slow
def test_standalone_and_runtime_agree():
    protocol = RingProtocol(ring_of("IIE"), duration=55 * ms)
    with pytest.warns(ResultWarning, match="not settled"):
        compiled, runtime = (
            protocol.run(target=x, traces=True, progress=False) for x in ("cpp_standalone", "numpy")
        )
    assert len(compiled.events) > 6
    np.testing.assert_allclose(compiled.events["time_ms"], runtime.events["time_ms"], atol=1e-6)
    np.testing.assert_allclose(compiled.traces["v_mV"], runtime.traces["v_mV"], atol=1e-4)


@pytest.mark.parametrize(
    "protocol",
    [
        EDFProtocol(INH, [10, 40] * ms),
        RingProtocol(ring_of("II")),
        EPRCProtocol(INH, PROBE, [0] * ms),
        EPRCProtocol(INH, PROBE, [0] * ms, period=35 * ms),
        EntrainmentProtocol(ring_of("IIII"), PROBE, mismatch=-1 * ms),
    ],
)
def test_divergence_is_reported_as_such(protocol):
    with pytest.warns(ResultWarning, match="diverged.*smaller dt"):
        result = protocol.run(dt=0.5 * ms)
    found = (
        [result.status]
        if hasattr(result, "status")
        else result.table.filter(["locking", "status"]).iloc[:, 0]
    )
    assert set(found) == {"diverged"}


def test_a_point_does_not_depend_on_its_batch():
    periods = np.linspace(26, 60, 300)
    crowd = EDFProtocol(INH, periods * ms).run().table["onset_ms"]
    assert EDFProtocol(INH, periods[[7]] * ms).run().table["onset_ms"][0] == crowd[7]


@pytest.mark.slow
def test_new_numbers_do_not_compile_again(empty_cache):
    EDFProtocol(INH, [40] * ms).run()
    (binary,) = empty_cache.glob("*.bin")
    built = binary.stat().st_ino
    other = Node(Synapse.excitatory(g_max=0.5 * MS_CM2, v_th=20 * mV), HodgkinHuxley(g_K=35 * MS_CM2))
    EDFProtocol(other, np.linspace(20, 300, 1500) * ms).run(accuracy=0.01 * ms)
    EDFProtocol(other, [30] * ms).run(traces=True)
    assert [path.stat().st_ino for path in empty_cache.glob("*.bin")] == [built]


def test_the_name_of_a_model_never_reaches_the_code():
    odd = Synapse(SQUARE.equations + ' # */ "; exit(1); {{ x }}', SQUARE.parameters, name='"; #error \n')
    onset = EDFProtocol(Node(odd, LEAKY), [200] * ms).run().table["onset_ms"][0]
    assert onset == pytest.approx(10 * np.log(60 / 50), abs=1e-4)


def test_a_ring_larger_than_a_block():
    with pytest.warns(ResultWarning, match="not settled"):
        run = RingProtocol(Ring([INH] * 300), duration=60 * ms).run()
    assert list(run.events.query("kind == 'output'")["node"]) == [0, 1, 2, 3]


_CALLER = """
import os
import brian2 as b
from brian_events import Node, Synapse
from protocols import EDFProtocol

{setup}
b.defaultclock.dt = 0.3 * b.ms
b.prefs.codegen.cpp.extra_compile_args = ["-O0"]
mine = b.NeuronGroup(1, "dx/dt = 1/second : 1", method="euler")


def state():
    return b.get_device(), {{**b.prefs, **os.environ}}, float(b.defaultclock.dt), os.getcwd(), os.listdir()


before = state()
for _ in range(2):
    print(EDFProtocol(Node(Synapse.inhibitory()), [40] * b.ms).run().table["onset_ms"][0])
assert state() == before
b.run(3 * b.ms)
print(mine.x[0] * 1000)
"""


@pytest.mark.slow
@pytest.mark.parametrize("setup", ["b.prefs.codegen.target = 'numpy'", "b.set_device('cpp_standalone')"])
def test_an_unguarded_script_keeps_its_brian_state(setup, tmp_path):
    first, second, own = map(float, output_of(start_python(_CALLER.format(setup=setup), tmp_path)).split())
    assert first == second == pytest.approx(REFERENCE["onset_I"]["40"], abs=0.005)
    assert own == pytest.approx(3, abs=1e-4)


@pytest.mark.slow
def test_plotting_and_dask_are_imported_only_when_used(tmp_path):
    code = "import sys, protocols; print({'seaborn', 'dask', 'scipy.interpolate'} & set(sys.modules))"
    assert output_of(start_python(code, tmp_path)) == "set()\n"


@pytest.mark.slow
def test_a_real_jupyter_kernel(tmp_path):
    from jupyter_client.manager import start_new_kernel

    manager, client = start_new_kernel(cwd=tmp_path)
    messages = []
    cell = "from brian2 import ms; import brian_events as be, protocols\n"
    cell += "edf = protocols.EDFProtocol(be.Node(be.Synapse.inhibitory()), [40]*ms).run()\n"
    cell += "print(round(edf.table.onset_ms[0], 3))"
    try:
        replies = [
            client.execute_interactive(cell, timeout=200, output_hook=messages.append) for _ in range(2)
        ]
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert [reply["content"]["status"] for reply in replies] == ["ok", "ok"]
    assert (
        "".join(m["content"]["text"] for m in messages if m["content"].get("name") == "stdout")
        == "12.678\n" * 2
    )


def _is_a_program(process):
    return any(word.endswith(".bin") for word in process.cmdline())


class _Rounds(Protocol):
    """After each round it notes the running programs, and calls `between`."""

    def __init__(self, between=lambda: None):
        self.between, self.children = between, []

    def rounds(self):
        events = []
        for times in ([0], [0, 40, 80], [0]):
            (run,) = yield Trial(INH, Stimulus(times=times * ms), 120 * ms, checked=False)
            events.append(run.events_ms[0].tolist())
            self.children.append({x.pid for x in psutil.Process().children() if _is_a_program(x)})
            self.between()
        return pd.DataFrame({"same": [events[0] == events[2]], "count": len(events[1])})


def test_one_process_serves_all_rounds_and_keeps_nothing_from_one_to_the_next():
    protocol = _Rounds()
    assert protocol.run().table.values.tolist() == [[True, 3]]
    (pid,) = set.union(*protocol.children)
    assert not psutil.pid_exists(pid)


def test_a_process_that_is_killed_between_two_rounds_gives_an_error():
    protocol = _Rounds(between=lambda: psutil.Process(*protocol.children[-1]).kill())
    with pytest.raises(SimulationError, match="stopped before its end"):
        protocol.run()


def test_a_model_is_hashed_anew_in_another_process():
    """A hash that was cached in this process would make equal models differ there."""
    hash(INH)
    assert "_hash" in vars(INH)
    assert "_hash" not in vars(copy := pickle.loads(pickle.dumps(INH)))
    assert copy == INH


def test_a_run_can_be_started_while_another_has_blocks_under_way():
    def inner_onset(_):
        return EDFProtocol(INH, [40] * ms).run().table["onset_ms"][0]

    class Outer(Protocol):
        def trials(self):  # of such different lengths that each gets a block of its own
            return [Trial(ring_of("I" * 8), Stimulus(), t * ms, until=inner_onset) for t in (10, 10_000)]

        def analyze(self, outcomes):
            return pd.DataFrame({"onset_ms": [x.verdict for x in outcomes]})

    assert Outer().run(accuracy=0.1 * ms).table["onset_ms"].tolist() == [inner_onset(None)] * 2
