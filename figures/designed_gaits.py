"""One four-legged circuit, designed to walk, to trot and to bound. The code is that of the manual's page."""

from .common import Drawing, names_after, panels, stacked


def draw() -> Drawing:
    page = names_after("gaits.md", 1)
    figure, axes = panels(3, height=6.4)
    for ax, (name, gait) in zip(axes, page["gaits"].items(), strict=True):
        gait.plot(ax, stances={f"{leg}0": f"{leg}1" for leg in ("LH", "LF", "RF", "RH")}).set(
            title=name.capitalize()
        )
    tables = {
        part: {name: getattr(x, part) for name, x in page["gaits"].items()}
        for part in ("table", "parameters")
    }
    return figure, {part: stacked("gait", x) for part, x in tables.items()}
