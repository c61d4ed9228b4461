"""A circuit cut open: each neuron alone, driven by the pattern of events that it would receive."""
