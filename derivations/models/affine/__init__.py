"""Chains of defaults whose rates are affine in random factors."""
