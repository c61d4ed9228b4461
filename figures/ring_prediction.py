"""The eDFs, with the periods at which they cross 1/N."""

from protocols import EDFProtocol

from .common import EXCITATORY, INHIBITORY, PERIODS, Drawing, panels, stacked


def draw() -> Drawing:
    figure, ax = panels()
    curves = {}
    for name, node, sizes in (("inhibitory", INHIBITORY, [2, 3, 4]), ("excitatory", EXCITATORY, [10])):
        edf = EDFProtocol(node, PERIODS).run()
        edf.plot(ax, y="phase", rings=sizes, unlocked=False, label=name)
        curves[name] = edf.curve
    ax.set(ylim=(0, 0.58), xlim=(8, 64))
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    return figure, {"curves": stacked("node", curves)}
