"""Values straight from definitions, in mpmath. Nothing here imports a derivation or a kernel."""
