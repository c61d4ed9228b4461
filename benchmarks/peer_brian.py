"""The map of the two-node ring in plain Brian2: one group whose members are whole rings, at a fixed step.

It runs in a process of its own, since Brian2's device is global. It builds, and then runs once for each line
that it reads, and answers with the periods.
"""

import json
import sys
from tempfile import TemporaryDirectory

import brian2 as b2
import numpy as np

from .measure import REST, WIDTH

STEP, DURATION = 0.025, 300  # ms
_AVERAGED_CYCLES = 4
_FEWEST_SPIKES = 8


def _node(own: str, other: str, kick: str) -> list[str]:
    """In mV, ms and mS/cm², with `#` for this node's letter."""
    release = f"{kick} + 1/(1 + exp((25 - v_{other})/2))"
    lines = [
        "I_# = 120*m_#**3*h_#*(104.4 - v_#) + 36*n_#**4*(-22.6 - v_#) - 0.3*v_# : 1",
        "dv_#/dt = (I_# + g_max*s_#*(-20 - v_#))/ms : 1",
        "u_# = v_# + 10.6 : 1",
        "dm_#/dt = ((1 - m_#)/exprel(2.5 - u_#/10) - 4*m_#*exp(-u_#/18))/ms : 1",
        "dh_#/dt = (0.07*(1 - h_#)*exp(-u_#/20) - h_#/(1 + exp(3 - u_#/10)))/ms : 1",
        "dn_#/dt = (0.1*(1 - n_#)/exprel(1 - u_#/10) - 0.125*n_#*exp(-u_#/80))/ms : 1",
        f"ds_#/dt = ((10 - 1/tau_decay)*({release})*(1 - s_#) - s_#/tau_decay)/ms : 1",
    ]
    return [line.replace("#", own) for line in lines]


def _period(spikes: np.ndarray) -> float:
    if len(spikes) < _FEWEST_SPIKES:
        return np.nan
    return float(spikes[-1] - spikes[-1 - _AVERAGED_CYCLES]) / _AVERAGED_CYCLES


def serve(g_max: list[float], tau_decay: list[float], threads: int) -> None:
    b2.set_device("cpp_standalone", build_on_run=False)
    b2.prefs.devices.cpp_standalone.openmp_threads = threads
    b2.defaultclock.dt = STEP * b2.ms
    lines = [*_node("a", "b", f"int(t < {WIDTH}*ms)"), *_node("b", "a", "0")]
    lines += ["g_max : 1 (constant)", "tau_decay : 1 (constant)"]
    is_high = "v_a > 25"
    rings = b2.NeuronGroup(len(g_max), "\n".join(lines), "rk4", threshold=is_high, refractory=is_high)
    rings.set_states({"g_max": g_max, "tau_decay": tau_decay})
    rings.set_states({f"{name}_{node}": x for name, x in zip("vmhns", REST, strict=True) for node in "ab"})
    monitor = b2.SpikeMonitor(rings)
    b2.Network(rings, monitor).run(DURATION * b2.ms, namespace={})
    with TemporaryDirectory() as folder:
        b2.device.build(folder, run=False)
        for _ in sys.stdin:
            b2.device.run(with_output=False)
            periods = [_period(train / b2.ms) for train in monitor.spike_trains().values()]
            print(json.dumps(periods), flush=True)


if __name__ == "__main__":
    serve(*json.loads(sys.stdin.readline()))
