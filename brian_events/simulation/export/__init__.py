"""C++ projects that run without Python."""
