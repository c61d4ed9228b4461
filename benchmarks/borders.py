"""The curve of the two-node ring's fold against AUTO-07p."""

from functools import partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from brian2 import cm, ms, msiemens

from brian_events import Node, Ring, Synapse
from protocols import BorderProtocol, ContinuationProtocol, OrbitProtocol

from . import peer_auto
from .measure import medians, seconds, verdict
from .orbits import samples_of

_NODE = Node(Synapse.inhibitory())
_MS_CM2 = msiemens / cm**2
_BOUNDS: dict[Any, Any] = {"g_max": [2, 8] * _MS_CM2, "tau_decay": [0.5, 2] * ms}
_SPANS = np.array([6, 1.5])
_ACCURACY = 0.001  # of the spans, for the curve as it is drawn
# Whether a coarse mesh keeps the curve turns on small details, so these go up to the exact curve's settings.
_MESHES = [(20, 5), (20, 6), (25, 5), (30, 5), (30, 6), (40, 4), (40, 5), (50, 4), (60, 4), (50, 5)]
_STEPS = (1.0, 0.6, 0.4, 0.2, 0.1)


def _error(rows: np.ndarray, exact: np.ndarray) -> float:
    """The furthest that an exact point lies from the straight lines through these rows."""
    starts = rows[:-1] / _SPANS
    pieces = np.diff(rows, axis=0) / _SPANS
    ways = exact[:, None] / _SPANS - starts
    shares = np.clip((ways * pieces).sum(axis=-1) / np.maximum((pieces**2).sum(axis=-1), 1e-30), 0, 1)
    return float(np.linalg.norm(ways - shares[..., None] * pieces, axis=-1).min(axis=1).max())


def _cheapest(folder: Path, exact: np.ndarray) -> tuple[tuple[int, int], float]:
    """The fastest mesh and step that are accurate enough."""
    times = {}
    for mesh in _MESHES:
        peer = peer_auto.Fold(folder, *mesh)
        for label, step in product(filter(None, [peer.find()]), _STEPS):
            if len(rows := peer.curve(label, step)) > 1 and _error(rows, exact) <= _ACCURACY:
                times[mesh, step] = seconds(partial(peer.curve, label, step))
                break
    return min(times, key=times.__getitem__)


def _report_fold(folder: Path) -> None:
    ring = Ring([_NODE] * 2)
    fold = ContinuationProtocol(ring, "g_max", [2.9, 5] * _MS_CM2).run(progress=False).bifurcation(0)
    ours = partial(BorderProtocol(ring, _BOUNDS, start=fold).run, progress=False)
    peer_auto.Fold.build(folder, samples_of(ring, OrbitProtocol(ring).run(progress=False)))
    fine = peer_auto.Fold(folder, 50, 5)
    exact = fine.curve(fine.find() or 0, 0.1, 1e-6)
    mesh, step = _cheapest(folder, exact)
    peer = peer_auto.Fold(folder, *mesh)
    theirs = partial(peer.curve, peer.find() or 0, step)
    curves = {"AUTO-07p": theirs(), "brian_events": ours().table.iloc[:, 2:4].to_numpy()}
    times = medians({"AUTO-07p": theirs, "brian_events": ours}, repeats=3)
    print("The fold of two inhibitory nodes in g_max and tau_decay")
    print("  AUTO-07p is fastest with {} intervals of degree {}, and steps up to {}".format(*mesh, step))
    for name, rows in curves.items():
        error = _error(rows, exact)
        print(f"  {name:13} {len(rows):3} points, error {error:.5f} of the spans {times[name]:7.3f} s")
    ratio = times["brian_events"] / times["AUTO-07p"]
    verdict("brian_events / AUTO-07p", ratio, ratio <= 2, "at most 2")


def report() -> None:
    if not peer_auto.is_installed():
        print("A border against AUTO-07p: skipped. Install Debian's auto-07p and gfortran, or set AUTO_DIR.")
        return
    with TemporaryDirectory() as folder:
        _report_fold(Path(folder))
