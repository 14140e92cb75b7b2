"""The classical copulas, builders for your own, and mixtures.

A parameter that is left out stays a symbol.

>>> clayton(2).kendall_tau()
1/2
"""

from markopula.derivations.copulas.builders import (
    archimedean,
    extreme_value,
    frailty,
    from_cdf,
    from_joint,
)
from markopula.derivations.copulas.families.amh import Amh as amh
from markopula.derivations.copulas.families.bb import Bb1 as bb1
from markopula.derivations.copulas.families.bb import Bb6 as bb6
from markopula.derivations.copulas.families.bb import Bb7 as bb7
from markopula.derivations.copulas.families.bb import Bb8 as bb8
from markopula.derivations.copulas.families.cir import Cir as cir
from markopula.derivations.copulas.families.clayton import Clayton as clayton
from markopula.derivations.copulas.families.fgm import Fgm as fgm
from markopula.derivations.copulas.families.frank import Frank as frank
from markopula.derivations.copulas.families.galambos import Galambos as galambos
from markopula.derivations.copulas.families.gaussian import Brownian as brownian
from markopula.derivations.copulas.families.gaussian import Gaussian as gaussian
from markopula.derivations.copulas.families.gaussian import OrnsteinUhlenbeck as ornstein_uhlenbeck
from markopula.derivations.copulas.families.gumbel import Gumbel as gumbel
from markopula.derivations.copulas.families.husler_reiss import HuslerReiss as husler_reiss
from markopula.derivations.copulas.families.independence import Independence as independence
from markopula.derivations.copulas.families.joe import Joe as joe
from markopula.derivations.copulas.families.marshall_olkin import MarshallOlkin as marshall_olkin
from markopula.derivations.copulas.families.nelsen import nelsen
from markopula.derivations.copulas.families.plackett import Plackett as plackett
from markopula.derivations.copulas.families.shuffle import LowerFrechet as lower_frechet
from markopula.derivations.copulas.families.shuffle import Shuffle as shuffle
from markopula.derivations.copulas.families.shuffle import UpperFrechet as upper_frechet
from markopula.derivations.copulas.families.student import Student as student
from markopula.derivations.copulas.families.tawn import Tawn as tawn
from markopula.derivations.copulas.operations.weighted_sum import Mixture as mixture

# The pair families among which `select` chooses by default.
pairs = (
    *(independence, gaussian, student, frank, plackett, fgm, amh, clayton, gumbel, joe),
    *(galambos, husler_reiss, tawn, bb1, bb6, bb7, bb8),
)

__all__ = [
    "amh",
    "archimedean",
    "bb1",
    "bb6",
    "bb7",
    "bb8",
    "brownian",
    "cir",
    "clayton",
    "extreme_value",
    "fgm",
    "frailty",
    "frank",
    "from_cdf",
    "from_joint",
    "galambos",
    "gaussian",
    "gumbel",
    "husler_reiss",
    "independence",
    "joe",
    "lower_frechet",
    "marshall_olkin",
    "mixture",
    "nelsen",
    "ornstein_uhlenbeck",
    "plackett",
    "shuffle",
    "student",
    "tawn",
    "upper_frechet",
]
