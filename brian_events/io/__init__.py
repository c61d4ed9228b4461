"""Reading and writing files belongs here: our own result file, and the formats of labs' recordings."""
