"""Where eDFs are not flat, a ring locks elsewhere than the paper's rule says."""

import warnings

import numpy as np
import pandas as pd
from brian2 import ms

from brian_events import ResultWarning, Ring, Spike
from protocols import EntrainmentProtocol, EPRCProtocol, LockingProtocol, Sweep

from .common import EXCITATORY, INHIBITORY, PROBE, Drawing, panels


def draw() -> Drawing:
    figure, axes = panels(2, height=5.6)
    cases = {
        "E × 10": (Ring([EXCITATORY] * 10), np.linspace(-0.105, 0.03, 19), (-8, 8)),
        "I-I": (Ring([INHIBITORY] * 2), np.linspace(-0.4, 1.3, 18), (-8, 19)),
    }
    tables: dict[str, pd.DataFrame] = {}
    for number, (ax, (name, (ring, mismatches, lags))) in enumerate(zip(axes, cases.items(), strict=True)):
        with warnings.catch_warnings(action="ignore", category=ResultWarning):  # at the borders
            locking = LockingProtocol(ring, PROBE).run()
            offsets = np.linspace(*lags, 121) * ms
            rule = EPRCProtocol(ring[0], PROBE, offsets, drive=Spike()).run().table
            forced = (
                Sweep(EntrainmentProtocol(ring, PROBE, mismatch=0 * ms), mismatch=mismatches * ms)
                .run()
                .summary
            )
        ax.plot(rule["offset_ms"], rule["shift_ms"], color="grey", linewidth=1, label="estimate, δ = ΔT")
        ax.plot(
            forced["lag_ms"],
            forced["mismatch_ms"],
            "o",
            color="black",
            markersize=3.5,
            label="simulated",
            zorder=3,
        )
        locking.plot(ax, label="stable orbit").set(title=name, xlim=lags)
        tables |= {
            f"{kind}_{number}": x
            for kind, x in (("orbits", locking.table), ("rule", rule), ("simulated", forced))
        }
    return figure, tables
