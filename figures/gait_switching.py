"""Single pulses that switch a trot to a bound, and back. The code is that of the manual's page."""

from .common import Drawing, names_after, panels


def draw() -> Drawing:
    page = names_after("gaits.md")
    figure, axes = panels(2, height=5.6)
    for ax, name, title in zip(axes, ("there", "back"), ("From the trot", "From the bound"), strict=True):
        page[name].plot(ax).set(title=title)
    return figure, {name: page[name].table for name in ("there", "back")}
