"""From a rough idea of a rhythm, or from none, to an orbit."""
