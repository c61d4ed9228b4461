"""A ring's rhythms, predicted from its nodes' eDFs."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..analysis.curves.ring_condition import Rhythm, solve_ring
from ..base import checks
from ..base.units import to_ms
from .edf import EDF
from .result import Provenance, Recipe, Result


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RingPrediction(Result, list[Rhythm]):
    """A list of `Rhythm`, by period, that also tells why it is empty.

    Attributes
    ----------
    status
        "found", "no rhythm" or "range too narrow".
    complete
        Whether the eDFs rule out further solutions. If not, `notes` tells where to measure.
    monotone
        Whether every node's phase falls with the period, which allows one solution at most.
    rhythms
        The list's items.

    Examples
    --------
    >>> edf = EDFProtocol(Node(Synapse.inhibitory()), np.linspace(40, 60, 11) * ms).run()
    >>> prediction = predict_ring([edf] * 4)
    >>> prediction.status, len(prediction)
    ('found', 1)
    """

    rhythms: tuple[Rhythm, ...]
    status: str
    complete: bool
    monotone: bool

    def __post_init__(self) -> None:
        self[:] = self.rhythms

    @property
    def findings(self) -> dict[str, Any]:
        return {"status": self.status, "periods_ms": [round(to_ms(r.period), 4) for r in self]}


def predict_ring(edfs: Iterable[EDF], waves: int = 1) -> RingPrediction:
    """Estimate a ring's rhythms: find every period at which the nodes' phases sum to `waves`.

    This is the paper's method, and uses the curves alone. `StabilityProtocol` closes an estimate as an orbit.

    Parameters
    ----------
    edfs
        One eDF for each node, in the ring's order.
    waves
        The number of events that travel round the ring at once.

    Returns
    -------
    RingPrediction
        A list, empty if there is no solution. It warns if the measured range is too narrow to tell.

    Examples
    --------
    >>> edf = EDFProtocol(Node(Synapse.inhibitory()), np.linspace(20, 80, 61) * ms).run()
    >>> [round(float(rhythm.period / ms), 1) for rhythm in predict_ring([edf] * 4)]
    [50.6]
    """
    curves = checks.sequence("edfs", edfs, EDF, "[edf] * 4")
    if not curves:
        raise ValueError("edfs is empty; give one eDF for each node of the ring.")
    waves = checks.integer("waves", waves, 1)
    rhythms, status, complete, notes = solve_ring(curves, waves)
    rows = [
        (to_ms(r.period), to_ms(r.uncertainty), r.stable, r.multiplier, r.waves, r.stability) for r in rhythms
    ]
    return RingPrediction(
        table=pd.DataFrame(
            rows, columns=["period_ms", "uncertainty_ms", "stable", "multiplier", "waves", "stability"]
        ),
        rhythms=tuple(rhythms),
        status=status,
        complete=complete,
        monotone=all(edf.monotone for edf in curves),
        notes=notes,
        provenance=Provenance(Recipe("predict_ring", {"edfs": curves, "waves": waves})),
    )
