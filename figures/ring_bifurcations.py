"""As inhibition weakens, a ring slows down, until its rhythm meets an unstable one at a fold."""

from brian_events import Ring
from protocols import ContinuationProtocol

from .common import INHIBITORY, MS_CM2, Drawing, panels, stacked


def draw() -> Drawing:
    figure, axes = panels(2, height=5, sharex=True)
    tables = {}
    for ax, size in zip(axes, (2, 4), strict=True):
        name = "-".join("I" * size)
        branch = ContinuationProtocol(Ring([INHIBITORY] * size), "g_max", [2, 6] * MS_CM2, step=0.02).run()
        branch.plot(ax).set(title=f"Orbits of the ring {name}")
        tables[name] = branch.table
    axes[0].set(xlabel="")
    return figure, {"branches": stacked("ring", tables)}
