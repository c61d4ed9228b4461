"""An orbit followed along a parameter, with its bifurcations."""
