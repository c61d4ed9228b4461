"""`python -m tests.project.smoke` goes once through every layer, from an empty cache, without pytest."""

import json
import os
import tempfile
from pathlib import Path

import matplotlib
import numpy as np
from brian2 import ms

import brian_events as be
import protocols

ROOT = Path(__file__).parents[2]

if __name__ == "__main__":
    matplotlib.use("agg")
    expected = json.loads((ROOT / "tests/data/reference.json").read_text())["ring_simulated"]["IIII"]
    with tempfile.TemporaryDirectory() as folder:
        os.environ["BRIAN_EVENTS_CACHE"] = folder
        ring, periods = be.Ring([be.Node(be.Synapse.inhibitory())] * 4), np.linspace(48, 54, 7) * ms
        edf = protocols.EDFProtocol(ring[0], periods, be.Spike()).run()
        recorded = be.measure_edf(be.read_events(ROOT / "docs/simulated_events.csv"))
        results = [be.predict_ring([edf] * 4), protocols.PredictionProtocol(ring, periods).run()]
        run = protocols.RingProtocol(ring).run(traces=True)
        np.testing.assert_allclose(
            [x.period / ms for x in (results[0][0], results[1][0], run)], expected, atol=0.01
        )
        np.testing.assert_allclose(be.predict_ring([recorded] * 4)[0].period / ms, 50.6, atol=0.6)
        for result in (edf, recorded, run, *results):
            result.save(path := Path(folder, "result.zip"))
            be.load(path).plot().figure.savefig(Path(folder, "result.png"))
            assert "<table" in result._repr_html_()
        assert "<math" in ring._repr_html_()
    print("The smoke test passed with NumPy", np.__version__)
