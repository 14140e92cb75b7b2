"""The kernel of an elliptical pair, one coordinate after the other."""

from collections.abc import Sequence

from markopula.codegen.graph import ZERO, Node, equal, log, named, select, sqrt
from markopula.codegen.numerics.bivariate import elliptical_cdf
from markopula.codegen.numerics.distributions import Symmetric
from markopula.codegen.numerics.special import Probability
from markopula.codegen.numerics.student import Student

from .base import Kernel


class EllipticalKernel(Kernel):
    def __init__(self, law: Symmetric, rho: Node, rest: Node | None = None) -> None:
        """`rest` is `1 - rho**2`, if that is known to more digits than rho gives it."""
        self._law, self._rho, self._rest = law, rho, rest
        self._spread = sqrt((1 - rho) * (1 + rho) if rest is None else rest)
        self.lacks_end_masses = ZERO if isinstance(law, Student) else equal(rho, 0)

    def reflected(self, flips: Sequence[bool]) -> Kernel:
        return self if flips[0] == flips[1] else EllipticalKernel(self._law, -self._rho, self._rest)

    def _standardised(self, u: Probability, v: Probability) -> tuple[Symmetric, Node, Node, Node]:
        """The second coordinate's law and scale given the first, then y, and y standardised."""
        x, y = named("x", self._law.quantile(u)), named("y", self._law.quantile(v))
        law, scale = self._law.given(x)
        scale, side = scale * self._spread, select(self._rho < 0, -1, 1)
        gap = side - self._rho if self._rest is None else self._rest / (side + self._rho)
        # y - rho x, in a form that keeps the digits of 1 - |rho|.
        return law, scale, y, named("z", ((y - side * x) + gap * x) * (1 / scale))

    def cdf(self, u: Probability, v: Probability) -> Node:
        return elliptical_cdf(self._law, self._rho, u, v)

    def log_pdf(self, u: Probability, v: Probability) -> Node:
        law, scale, y, z = self._standardised(u, v)
        return law.log_pdf(z) - self._law.log_pdf(y) - log(scale)

    def conditional(self, u: Probability, v: Probability) -> Probability:
        law, _, _, z = self._standardised(u, v)
        return law.cdf(z)

    def inverse(self, u: Probability, w: Probability) -> Probability:
        x = named("x", self._law.quantile(u))
        law, scale = self._law.given(x)
        return self._law.cdf(named("y", self._rho * x + scale * self._spread * law.quantile(w)))

    def end_masses(self) -> tuple[Node | None, Node | None]:
        if isinstance(self._law, Student):
            nu = self._law.nu + 1
            first, last = Student(nu).cdf(self._rho * sqrt(nu) / self._spread)
            return first, last
        return select(self._rho > 0, 1, 0), select(self._rho > 0, 0, 1)
