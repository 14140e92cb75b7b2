"""Exact SymPy functions for what has no closed form: integrals, roots, series and suprema."""
