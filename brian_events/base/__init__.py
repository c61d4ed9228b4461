"""Units, argument checks, errors, limits and safe writing, which every other folder uses."""
