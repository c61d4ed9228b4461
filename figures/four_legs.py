"""Four coupled half-centres trot or bound, as their links say. This is our illustration, not an animal's."""

from brian2 import ms, mV

from brian_events import Circuit, Connection, Node, Ring, Stimulus, Synapse
from brian_events.plotting import plot_circuit, plot_gait
from protocols import CircuitProtocol, OrbitProtocol

from .common import MS_CM2, Drawing, panels, stacked

LEGS = {"LF": (-1, 1), "RF": (1, 1), "LH": (-1, -1), "RH": (1, -1)}  # left or right, fore or hind
HALF = Synapse.inhibitory(g_max=7 * MS_CM2, e_rev=-25 * mV, tau_decay=1.5 * ms)
# The delay makes a link's spike arrive a few ms before a rebound, where it has the most effect.
LINK = Synapse.excitatory(g_max=0.015 * MS_CM2, delay=9 * ms)
ACROSS, ALONG = [("LF", "RF"), ("LH", "RH")], [("LF", "LH"), ("RF", "RH")]
# A link from a leg's cell 0 makes the other leg alternate with it, and one from cell 1 makes it step with it.
# Each gait has that cell for the links across the body, and the times in ms at which the legs are started.
GAITS = {"Trot": (0, (0, 11, 14, 2)), "Bound": (1, (0, 2, 14, 11))}


def circuit_of(gait: str) -> Circuit:
    pairs = [(pair, GAITS[gait][0]) for pair in ACROSS] + [(pair, 0) for pair in ALONG]
    links = [Connection(f"{a}{cell}", f"{b}0", LINK) for pair, cell in pairs for a, b in (pair, pair[::-1])]
    return Circuit.from_rings(dict.fromkeys(LEGS, Ring([Node(HALF)] * 2)), links)


def draw() -> Drawing:
    figure, axes = panels(2, 2, height=7, width_ratios=[3, 2])
    places = {
        f"{leg}{k}": (x * (1 + 0.9 * k), y * (1 + 1.5 * k)) for leg, (x, y) in LEGS.items() for k in (0, 1)
    }
    tables = {}
    for (wiring, steps), gait in zip(axes, GAITS, strict=True):
        circuit = circuit_of(gait)
        kicks = [
            Stimulus(f"{leg}0", HALF, [time] * ms) for leg, time in zip(LEGS, GAITS[gait][1], strict=True)
        ]
        run = CircuitProtocol(circuit, kicks).run()
        orbit = OrbitProtocol(circuit, start=run).run()
        plot_circuit(circuit, wiring, places).set(title=gait)
        plot_gait(run, steps, orbit, [f"{leg}0" for leg in LEGS])
        for ax in (wiring, steps):
            ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.22 * (ax is steps)), ncols=2)
        tables[gait] = run.table.assign(orbit_lag_ms=orbit.table["lag_ms"])
    return figure, {"lags": stacked("gait", tables)}
