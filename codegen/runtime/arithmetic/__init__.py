"""Numbers that are wider than a double, and the steps that routines call."""
