"""An eDF of 2,048 periods against the peers, and other work without a peer. Everything is compiled first."""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
from brian2 import ms, nS, pA, pF

from brian_events import Neuron, Node, Perturbation, Synapse
from brian_events.experiment import Protocol
from protocols import EDFProtocol, EPRCProtocol, Sweep

from . import peer_heyoka, peer_jax, peer_numba
from .measure import medians, seconds, verdict

PERIODS, ACCURACY = np.linspace(26, 100, 2048), 0.001
_STEPS = (0.0625, 0.05, 0.04, 0.03125, 0.025, 0.02, 0.016, 0.0125)
_PEERS: dict[str, tuple[Callable[..., np.ndarray], tuple[float, ...]]] = {
    "heyoka": (peer_heyoka.onsets, (1e-3, 1e-4, 1e-5, 1e-6)),
    "JAX": (peer_jax.onsets, _STEPS),
    "Numba": (peer_numba.onsets, _STEPS),
}
_NODE, _PROBE = Node(Synapse.inhibitory()), Perturbation.excitatory()
_ADEX = """
dv/dt = (30*nS*(-70.6*mV - v + 2*mV*exp((v + 50.4*mV)/(2*mV))) - w + I_syn)/C : volt
dw/dt = (a*(v + 70.6*mV) - w)/(144*ms) : amp
"""


def ours() -> np.ndarray:
    return EDFProtocol(_NODE, PERIODS * ms).run(progress=False).table["onset_ms"].to_numpy()


def _cheapest(
    onsets: Callable[..., np.ndarray], settings: tuple[float, ...], exact: np.ndarray
) -> tuple[float, int]:
    """The loosest setting that is accurate enough, with the fewest cycles that then are."""
    for setting, cycles in product(settings, range(3, 9)):
        # The shortest periods are the hardest, and rule most choices out quickly.
        if all(
            np.abs(onsets(PERIODS[:n], setting, cycles) - exact[:n]).max() <= ACCURACY for n in (256, None)
        ):
            return setting, cycles
    raise RuntimeError("No setting is accurate enough.")


def report() -> None:
    print("eDF of 2,048 periods from 26 to 100 ms, the call alone")
    exact = peer_heyoka.onsets(PERIODS, 1e-12, 24)
    chosen = {name: _cheapest(*peer, exact) for name, peer in _PEERS.items()}
    calls: dict[str, Callable[..., np.ndarray]] = {
        name: partial(_PEERS[name][0], PERIODS, *x) for name, x in chosen.items()
    }
    widths = {str(n): partial(calls["heyoka"], n) for n in peer_heyoka.LANES}
    fastest = min((timed := medians(widths, 7)), key=timed.__getitem__)
    print(f"  heyoka is fastest with {fastest} lanes")
    calls |= {"heyoka": widths[fastest], "brian_events": ours}
    errors, times = {name: np.abs(call() - exact).max() for name, call in calls.items()}, medians(calls, 11)
    for name in calls:
        how = "setting {}, {} cycles".format(*chosen[name]) if name in chosen else "defaults"
        print(f"  {name:13} {how:26} error {errors[name]:.5f} ms {times[name]:7.3f} s")
    ratio = times["brian_events"] / min(times[name] for name in _PEERS)
    verdict("brian_events / the fastest peer", ratio, ratio <= 1, "at most 1")


def report_others() -> None:
    adex = Neuron(
        _ADEX,
        {"C": 281 * pF, "a": 4 * nS, "b": 80.5 * pA},
        threshold="v > 0*mV",
        reset="v = -70.6*mV; w += b",
    )
    synapse = Synapse("dg/dt = -g/(5*ms) : siemens\nI_syn = -g*v : amp", on_pre="g += 60*nS")
    protocols: dict[str, Protocol] = {
        "ePRC of 2,048 offsets": EPRCProtocol(_NODE, _PROBE, np.linspace(-25, 15, 2048) * ms),
        "AdEx, 16 x 128 periods": Sweep(
            EDFProtocol(Node(synapse, adex), np.linspace(150, 400, 128) * ms), a=np.linspace(1, 6, 16) * nS
        ),
    }
    for name, protocol in protocols.items():
        protocol.run(progress=False)
        print(f"{name}: {seconds(partial(protocol.run, progress=False)):.2f} s")
