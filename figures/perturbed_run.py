"""An excitatory perturbation advances a rebound spike."""

import seaborn as sns
from brian2 import ms

from protocols import EPRCProtocol, Sweep

from .common import INHIBITORY, MS_CM2, PROBE, Drawing, panels, stacked

OFFSET = 7


def draw() -> Drawing:
    protocol = EPRCProtocol(INHIBITORY, PROBE, [OFFSET] * ms)
    sweep = Sweep(protocol, {"perturbation.g_max": [0, 0.1] * MS_CM2}).run(traces=True)
    runs = dict(zip(["nominal", "perturbed"], sweep.results, strict=True))
    traces = stacked("run", {name: run.traces for name, run in runs.items() if run}).query("time_ms < 25")
    figure, axes = panels(2, height=4.2, sharex=True)
    for ax, column in zip(axes, ["I_syn_uA_per_cm2", "v_mV"], strict=True):
        sns.lineplot(
            traces, x="time_ms", y=column, hue="run", style="run", estimator=None, ax=ax, legend=ax is axes[1]
        )
        ax.axvline(0, color="0.45", linewidth=0.8, label="input")
        ax.axvline(OFFSET, color="0.45", linewidth=0.8, linestyle=":", label="perturbation")
    shift = sweep.table["shift_ms"].iloc[1]
    axes[0].set(
        ylabel=r"$I_\mathrm{syn}$ (µA/cm²)",
        title=f"$t_p$ = {OFFSET} ms gives δ = {shift:.2f} ms".replace("-", "−"),
    )
    axes[1].set(xlabel="Time from the input (ms)", ylabel="Voltage (mV)")
    axes[1].legend(loc="upper right")
    return figure, {"traces": traces}
