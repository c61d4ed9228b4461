"""Fill a program with a model's numbers, run its trials in blocks, and estimate each one's error."""
