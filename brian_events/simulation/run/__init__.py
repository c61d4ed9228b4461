"""Running batches of trials to a stated accuracy."""
