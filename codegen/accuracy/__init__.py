"""Code that knows when it is wrong: error bounds in doubles, and routines for more digits."""
