"""What a real kernel shows."""

from xml.etree import ElementTree

import pandas as pd
import pytest
from jupyter_client.manager import start_new_kernel

from brian_events import Circuit, Connection, Result

from ..common import INH, LEAKY, SQUARE
from ..independent.published import MODELS

HOSTILE = "<script>$x$</script>"


@pytest.mark.slow
def test_a_kernel_shows_a_model_and_a_result():
    manager, client = start_new_kernel()
    shown = []
    code = """
from brian2 import ms
from brian_events import Node, Synapse
from brian_events.protocols import EDFProtocol
display(node := Node(Synapse.inhibitory()), EDFProtocol(node, [40] * ms).run())
"""
    try:
        client.execute_interactive(
            code, output_hook=lambda x: shown.append(x["content"].get("data", {})), timeout=200
        )
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    model, result = (x["text/html"] for x in shown if "text/html" in x)
    assert "<mfrac>" in model and "tau_decay" in model
    assert "onset_inf_ms" in result and "12.67" in result


def test_users_text_stays_text():
    result = Result(table=pd.DataFrame({HOSTILE: [HOSTILE]}), notes=(HOSTILE,), scalars={HOSTILE: HOSTILE})
    circuit = Circuit({HOSTILE: INH.neuron}, [Connection(HOSTILE, HOSTILE, INH.synapse)])
    for page in (result._repr_html_(), circuit._repr_html_()):
        assert "<script>" not in page and "&lt;script&gt;" in page and "mathjax_ignore" in page


def test_every_published_model_has_well_formed_mathematics():
    for model in (LEAKY, SQUARE, *(make()[0].neuron for make in MODELS.values())):
        page = ElementTree.fromstring(
            model._repr_html_().replace("&nbsp;", " ").replace("&InvisibleTimes;", "")
        )
        assert len(page.findall(".//math")) >= model.equations.count("/dt") and page.findall(".//mi")
