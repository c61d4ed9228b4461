"""Have Brian2 generate a program's C++, compile it, and keep the binary in the user's cache."""
