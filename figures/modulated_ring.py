"""A ring of two-variable neurons slows down when its synapses do."""

from brian2 import cm, ms, mV, uA

from brian_events import Current, Modulation, Node, PiecewiseLinear, Ring, Synapse
from brian_events.plotting import plot_events
from protocols import ModulationProtocol

from .common import MS_CM2, Drawing, panels


def draw() -> Drawing:
    synapse = Synapse.inhibitory(g_max=2.15 * MS_CM2, tau_decay=2.15 * ms, v_th=30 * mV, slope=0.1 * mV)
    ring, start = Ring([Node(synapse, PiecewiseLinear())] * 4), Current.step(-5 * uA / cm**2, 0 * ms, 5 * ms)
    run = ModulationProtocol(
        ring, Modulation("tau_decay", [600] * ms, [6] * ms), 1500 * ms, stimuli=[start]
    ).run()
    figure, (events, periods) = panels(2, height=4.2, sharex=True)
    plot_events(run, events).set(title=r"$\tau_{decay}$ steps from 2.15 to 6 ms at 600 ms", xlabel="")
    run.plot(periods)
    return figure, {"cycles": run.table}
