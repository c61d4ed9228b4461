"""One orbit: its cycle, the return map, Newton's method and the multipliers."""
