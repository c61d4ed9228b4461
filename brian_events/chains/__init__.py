"""What the eDF and the ePRC share: the open chain of nodes in which they are measured, and its responses."""
