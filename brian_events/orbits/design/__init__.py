"""Parameter values at which an orbit has a wanted period and phases."""
