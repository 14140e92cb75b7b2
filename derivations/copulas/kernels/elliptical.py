"""Kernels of elliptical copulas, one coordinate after another."""

from collections.abc import Sequence

from markopula.codegen.graph import (
    ONE,
    ZERO,
    Node,
    equal,
    exp,
    log,
    maximum,
    named,
    select,
    sqrt,
    total,
)
from markopula.codegen.numerics.distributions import PI, Student, Symmetric
from markopula.codegen.numerics.draws import Draws
from markopula.codegen.numerics.special import Probability
from markopula.codegen.program import integral, library, table

from .base import Kernel, ManyKernel


class EllipticalKernel(Kernel):
    def __init__(self, law: Symmetric, rho: Node) -> None:
        self._law, self._rho = law, rho
        self._spread = sqrt((1 - rho) * (1 + rho))
        self.lacks_end_masses = ZERO if isinstance(law, Student) else equal(rho, 0)

    def reflected(self, flips: Sequence[bool]) -> Kernel:
        return self if flips[0] == flips[1] else EllipticalKernel(self._law, -self._rho)

    def _standardised(self, u: Probability, v: Probability) -> tuple[Symmetric, Node, Node, Node]:
        """The second coordinate's law given the first, its scale, y, and y in its units."""
        x, y = named("x", self._law.quantile(u)), named("y", self._law.quantile(v))
        law, scale = self._law.given(x)
        scale, side = scale * self._spread, select(self._rho < 0, -1, 1)
        # y - rho x, in a form that keeps the digits of 1 - |rho|.
        return law, scale, y, named("z", ((y - side * x) + (side - self._rho) * x) * (1 / scale))

    def cdf(self, u: Probability, v: Probability) -> Node:
        """Plackett's integral over the correlation r from -1, in `t**2 = (1 + r) / (1 - r)`."""

        def slope(distance: Node, gap: Node, total: Node) -> Node:
            t = (1 + self._rho) / self._spread * exp(-distance)
            square = (1 + t * t) * (gap * gap + (total / t) ** 2) / 4
            return self._law.radial_sf(square) * t / (PI * (1 + t * t))

        x, y = self._law.quantile(u), self._law.quantile(v)
        return maximum(u.minus(v.flipped), 0) + integral("plackett", slope, x - y, x + y)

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


class ManyEllipticalKernel(ManyKernel):
    def __init__(self, law: Symmetric, correlations: Sequence[Sequence[Node]]) -> None:
        self._law, self._correlations = law, correlations
        self._cholesky: list[list[Node]] = []
        for i, given in enumerate(correlations):
            row: list[Node] = []
            for j, other in enumerate(self._cholesky):
                row.append(
                    (given[j] - total(a * b for a, b in zip(row, other, strict=False))) / other[j]
                )
            self._cholesky.append([*row, sqrt(given[i] - total(x * x for x in row))])

    def cdf(self, *levels: Probability) -> Node:
        degrees = table([self._law.nu] if isinstance(self._law, Student) else [])
        matrix = table(entry for row in self._correlations for entry in row)
        return library("_elliptical_cdf", matrix, degrees, *map(self._law.quantile, levels))[0]

    def log_pdf(self, *levels: Probability) -> Node:
        law, scale, value = self._law, ONE, ZERO
        uncorrelated: list[Node] = []
        for level, (*weights, own) in zip(levels, self._cholesky, strict=True):
            x = self._law.quantile(level)
            z = (x - total(w * e for w, e in zip(weights, uncorrelated, strict=True))) / own
            value += law.log_pdf(z / scale) - self._law.log_pdf(x) - log(scale * own)
            law, growth = law.given(z / scale)
            scale *= growth
            uncorrelated.append(z)
        return value

    def sample(self, count: int, draws: Draws) -> list[Probability]:
        law, scale, uncorrelated = self._law, ONE, []
        for _ in range(count):
            standard = law.quantile(draws.uniform())
            uncorrelated.append(scale * standard)
            law, growth = law.given(standard)
            scale *= growth
        rows = (zip(row, uncorrelated, strict=False) for row in self._cholesky)
        return [self._law.cdf(total(w * z for w, z in row)) for row in rows]
