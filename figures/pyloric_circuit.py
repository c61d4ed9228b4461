"""The pyloric circuit of the manual, drawn from that page's own code."""

from brian_events.plotting import plot_circuit

from .common import Drawing, names_after, panels


def draw() -> Drawing:
    page = names_after("pyloric.md")
    figure, axes = panels(3, 2, height=8)
    (wiring, cycle), (branch, prc), (iprc, unused) = axes
    plot_circuit(page["circuit"], wiring).get_legend().remove()  # type: ignore[union-attr]
    page["orbit"].plot(cycle)
    page["branch"].plot(branch).legend(frameon=False)
    page["prc"].plot(prc).set(title="An inhibitory pulse into AB")
    page["iprc"].plot(iprc).set(title="Infinitesimal PRCs")
    iprc.legend(frameon=False)
    unused.remove()
    return figure, {name: page[name].table for name in ("orbit", "branch", "prc", "iprc")}
