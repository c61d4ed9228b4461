"""The open chain in which the eDF and the ePRC are measured."""
