"""A three-node rhythm made to order, and the four-node ring under scattered parameters."""

from brian2 import ms

from brian_events import Ring
from protocols import DesignProtocol, RobustnessProtocol

from .common import INHIBITORY, RING, Drawing, panels


def draw() -> Drawing:
    three = Ring([INHIBITORY] * 3)
    design = DesignProtocol(three, "tau_decay", [0.5, 2.5] * ms, 42 * ms, shares=[0.30, 0.33, 0.37]).run()
    study = RobustnessProtocol(RING, {"g_max": 0.1, "tau_decay": 0.1}).run()
    figure, (left, right) = panels(1, 2, height=2.8, width_ratios=[2, 3])
    design.plot(left).set(title="Designed for 42 ms")
    study.plot(right)
    return figure, {"design": design.table, "rings": study.table}
