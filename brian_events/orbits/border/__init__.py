"""Bifurcations followed in two parameters, and the outline of the region in which a state is stable."""
