"""One neuron and one perturbation: the classical PRC with a bias, and the ePRC without."""

import numpy as np
from brian2 import cm, ms, uA

from brian_events import HodgkinHuxley
from protocols import EPRCProtocol, PRCProtocol

from .common import INHIBITORY, PROBE, Drawing, panels


def draw() -> Drawing:
    prc = PRCProtocol(HodgkinHuxley(I_bias=10 * uA / cm**2), PROBE).run()
    eprc = EPRCProtocol(INHIBITORY, PROBE, np.linspace(-15, 15, 151) * ms).run()
    figure, (left, right) = panels(1, 2)
    prc.plot(left).set(title="PRC, with a bias of 10 µA/cm²")
    eprc.plot(right).set(title="ePRC, without a bias")
    for ax in (ax for ax in (left, right) if ax.get_legend()):
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.22), ncols=2)
    return figure, {"prc": prc.table, "eprc": eprc.table}
