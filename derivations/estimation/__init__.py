"""Estimation of parameters, from target figures and from data."""
