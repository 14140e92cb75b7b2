"""Where, and against which reference, each kind of function is checked."""
