"""Write a round of trials as a C++ project that runs without Python, and read its output back."""
