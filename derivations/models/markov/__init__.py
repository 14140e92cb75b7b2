"""Markov chains of defaults: their transitions, margins, copulas and measures."""
