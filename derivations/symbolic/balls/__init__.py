"""Numbers from formulas in ball arithmetic: evaluation, cuts, searches and rules of integration."""
