"""Rules of quadrature, and the elliptical cdf."""
