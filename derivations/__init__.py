"""The exact mathematics: laws, copulas, models of default and prices, with their kernels."""

from . import released

released.install()
