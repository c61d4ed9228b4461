"""What the protocols on orbits share: from a user's start to the solver, and from its answer to a table."""
