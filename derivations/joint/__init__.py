"""A copula with margins, and the integrals of that law from which risks and prices come."""
