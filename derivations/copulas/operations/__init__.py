"""Copulas made from others: reflections, Markov products and weighted sums."""
