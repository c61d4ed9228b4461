"""The same eDF with this package. Arguments: dt, g_max. It prints the onsets."""

import sys

import numpy as np
from brian2 import cm, ms, msiemens

from brian_events import Node, Synapse
from protocols import EDFProtocol

node = Node(Synapse.inhibitory(g_max=float(sys.argv[2]) * msiemens / cm**2))
edf = EDFProtocol(node, np.linspace(10, 80, 141) * ms).run(dt=float(sys.argv[1]) * ms)
print(*edf.table["onset_ms"], sep="\n")
