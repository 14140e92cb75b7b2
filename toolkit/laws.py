"""Laws of one variable, for returns, losses, prices and times. A name is a free parameter."""

from markopula.derivations.laws.classical import Lognormal as lognormal
from markopula.derivations.laws.classical import Normal as normal
from markopula.derivations.laws.classical import Student as student
from markopula.derivations.laws.combined import Mixture as mixture
from markopula.derivations.laws.extremes import Gev as gev
from markopula.derivations.laws.extremes import Lomax as lomax
from markopula.derivations.laws.weibull import Weibull as weibull
from markopula.derivations.laws.weibull import exponential
from markopula.derivations.laws.written import from_cdf

__all__ = [
    "exponential",
    "from_cdf",
    "gev",
    "lognormal",
    "lomax",
    "mixture",
    "normal",
    "student",
    "weibull",
]
