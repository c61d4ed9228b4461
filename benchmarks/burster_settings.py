"""`python -m benchmarks.burster_settings` predicts the bursting half-centre on settings fixed beforehand."""

import numpy as np
from brian2 import cm, ms, msiemens, mV

from brian_events import Burst, Node, Pulse, ReboundBurster, Ring, Spike, Synapse, predict_ring
from protocols import EDFProtocol, RingProtocol

# g_max in mS/cm², e_rev in mV, tau_decay in ms
SETTINGS = [(1, -80, 20), (1.5, -80, 20), (0.7, -80, 20), (1, -85, 20), (1, -80, 15), (1, -80, 30)]

if __name__ == "__main__":
    for g, e, tau in SETTINGS:
        synapse = Synapse.inhibitory(
            g_max=g * msiemens / cm**2, e_rev=e * mV, v_th=-20 * mV, tau_decay=tau * ms
        )
        node = Node(synapse, ReboundBurster(), Burst(gap=100 * ms))
        rhythms = predict_ring([EDFProtocol(node, np.linspace(360, 480, 7) * ms, Spike()).run()] * 2)
        run = RingProtocol(Ring([node] * 2), kick=Pulse(90 * ms)).run()
        found = [f"{x.period / ms:.2f} ± {x.uncertainty / ms:.2f} ({x.stability})" for x in rhythms]
        print(
            (g, e, tau),
            "predicted",
            found or rhythms.status,
            "simulated",
            run.findings["period_ms"],
            run.status,
            flush=True,
        )
