"""Exact algebra that knows no probability: parsing, formulas, radicals, integrals, evaluation."""
