"""Reads the arguments of a call, and runs a module's routines on them."""
