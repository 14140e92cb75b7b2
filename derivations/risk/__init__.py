"""Measures of risk: of sums, of extremes and of credit portfolios."""
