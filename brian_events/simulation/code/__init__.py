"""Turn a model's equations into the Brian2 statements of one adaptive step. No model's numbers go in here."""
