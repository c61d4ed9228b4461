"""`python -m benchmarks` times this package beside three other ways to the same curve. Times are in ms."""
