"""The end of locking under `Spike`, where the spike's shape gives way along the chain."""

import numpy as np
import pytest
from brian2 import ms

from brian_events import Node, Spike, Synapse
from protocols import EDFProtocol

from ..common import INH, MS_CM2, in_ms
from ..derive import chains, model

# Its chain turns back while one node's multiplier is only 0.43.
WEAK = Node(Synapse.excitatory(g_max=0.06 * MS_CM2, tau_decay=1.5 * ms))
# In ms, from SciPy. A slow test derives them again.
INHIBITORY_FOLD = 25.35476
WEAK_FOLD = 35.45173


def test_t_min_is_the_fold_of_the_chain_and_not_of_one_node():
    edf = EDFProtocol(INH, [25, 26, 30] * ms, Spike()).run()
    assert (edf.t_min_kind, in_ms(edf.t_min)) == ("fold", pytest.approx(INHIBITORY_FOLD, abs=5e-4))


@pytest.mark.slow
@pytest.mark.parametrize("periods", [[30, 40, 50], [34, 36, 38], [35, 35.5, 45]])
def test_a_fold_far_before_that_of_one_node_is_found_from_any_grid(periods):
    edf = EDFProtocol(WEAK, periods * ms, Spike()).run()
    assert (edf.t_min_kind, in_ms(edf.t_min)) == ("fold", pytest.approx(WEAK_FOLD, abs=1e-3))
    (fold,) = np.flatnonzero(edf.branch["bifurcation"] == "fold")
    assert set(edf.branch["stability"][:fold]) == {"stable"}
    assert set(edf.branch["stability"][fold + 1 :]) == {"unstable"}
    assert (np.diff(edf.branch["onset_ms"][fold - 1 :]) > 0).all()
    assert edf.curve["onset_ms"].max() <= edf.branch["onset_ms"][fold]


@pytest.mark.slow
def test_the_folds_follow_from_an_independent_chain():
    found = chains.shortest_period(model.INHIBITORY, [12.7, 12.9, 13.12, 13.16, 13.2], near=25.2)
    assert found == pytest.approx(INHIBITORY_FOLD, abs=2e-5)
    found = chains.shortest_period(model.Synapse(0.06, 50, 1.5), [5.7, 5.9, 6.1, 6.25, 6.275, 6.3], near=37)
    assert found == pytest.approx(WEAK_FOLD, abs=2e-5)
