"""Copulas arranged for floating point, and the functions of their modules."""
