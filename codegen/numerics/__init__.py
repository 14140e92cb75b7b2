"""Stable building blocks for programs: special functions, roots, and random draws."""
