"""The file format of saved results."""
