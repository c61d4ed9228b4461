"""Event times in, curves and predictions out. Nothing here simulates."""
