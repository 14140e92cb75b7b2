"""The prose of a chain's derivation in LaTeX, as templates for `str.format`."""

MODEL = "A Markov chain has the states {states}, numbered from 0. It starts in {start}.{firms}"
FIRM = r" Firm {firm} defaults at the time ${T}$ when the chain enters {states}."
UNLISTED_FIRM = " Firm {firm} defaults at the time ${T}$."
GENERATOR = (
    "Off the diagonal, entry $(i, j)$ of ${Q}$ is the rate of a jump from state $i$ to state $j$:"
    "\n{matrix}"
)
EXITS = "\nThe exit rate of a state is the sum of the rates out of it. These are {rates}."
TRANSITION = "From the start, the chain is in state $j$ at time ${t}$ with probability $p_j({t})$."
ROWS = r" From state $i$, that probability is entry $p_{{i,j}}({t})$ of $e^{{{Q} {t}}}$."
JOINT = (
    r"By the Markov property, ${H}({times}) = \Pr({events})$ is a sum of products of transition "
    "probabilities, with one formula for each order of the times:"
)
SYMMETRY = "That is the formula for ${order}$. The others follow by symmetry."

CDF = r"The distribution function ${F}({t}) = \Pr({T} \leq {t})$ is"
NO_QUANTILE = "Its quantile is 0 or infinite at some levels, since {obstacle}."
POLYNOMIAL = (
    "With {g}, the substitution ${x} = e^{{-{g_name} {t}}}$ makes it a polynomial of degree "
    "{degree}:"
)
ONE_ROOT = (
    "This falls from 1 to 0 as ${x}$ goes from 0 to 1. So ${P}({x}) = {u}$ has exactly one root in "
    "$[0, 1]$, which is ${root} = e^{{-{g_name} {F}^{{-1}}({u})}}$. {which}"
)
_FERRARI = (
    "Ferrari's method splits the quartic into two quadratics by ${m}$, which is the largest real "
    "root of its resolvent cubic."
)
_OUTER = (
    "Both turning points of the cubic lie to the {side} of this interval, so it is the {rank} real "
    "root, which a triple-angle formula gives."
)
_ONE_TURN = (
    "The quartic has one turning point, to the {side} of this interval, so it is the {rank} of two "
    "real roots. "
)
_VERTEX = "The parabola turns to the {side} of this interval, so it is the {rank} of the two roots."
# The sentence that says which root is taken, keyed by the names in `Steps.branches`.
WHICH_ROOT = {
    "linear": "",
    "quadratic, largest": _VERTEX.format(side="left", rank="larger"),
    "quadratic, smallest": _VERTEX.format(side="right", rank="smaller"),
    "cubic, only": "The cubic has no turning point, so this is its only real root, which the "
    "triple-angle formula of the hyperbolic sine gives.",
    "cubic, middle": "The cubic has a turning point on each side of this interval, so it is the "
    "middle one of three real roots, which the triple-angle formula of the sine gives.",
    "cubic, largest": _OUTER.format(side="left", rank="largest"),
    "cubic, smallest": _OUTER.format(side="right", rank="smallest"),
    "quartic, largest": _ONE_TURN.format(side="left", rank="larger") + _FERRARI,
    "quartic, smallest": _ONE_TURN.format(side="right", rank="smaller") + _FERRARI,
    "quartic, three turns": "The quartic has three turning points, so it has two real roots or "
    f"four. {_FERRARI} The signs of the square roots pick the branch that holds this interval.",
    "biquadratic": "After a shift of the variable, the equation is a quadratic in its square. The "
    "signs of the square roots pick the branch that holds this interval.",
    "power": "After a shift of the variable, the equation fixes one power of it.",
    "composite": "The polynomial is composed of ones that radicals can invert. Each is monotone on "
    "this interval, and they are inverted there from the outermost to the innermost.",
    "by signs": "Which root that is depends on the signs of the coefficients. The formula takes "
    "the one on the monotone branch that holds this interval.",
}
LAMBERT = (
    "Two exit rates are equal, so ${F}({t}) = {u}$ is solved by Lambert's function. Its branch "
    "$W_{{-1}}$ is the one that gives a positive time:"
)
IMPLICIT = (
    "It rises strictly from 0 to 1, so ${F}({t}) = {u}$ has exactly one solution. That stays "
    "implicit, since {reason}:"
)

SKLAR = (
    "By Sklar's theorem, the copula is the joint distribution function ${H}$ of the default times "
    "at the quantiles of its margins, ${C}({levels}) = {H}({at})$."
)
TWO_REGIONS = r" Its first case is that of ${first} \leq {second}$."
REGIONS = " Its cases are the orders of these quantiles."
CONTINUOUS = "No two firms default at the same instant, so ${C}$ has no singular part."
SINGULAR_MASS = "The firms default at the same instant with the probability"
SINGULAR = (
    "That mass lies on the curve ${first} = {second}$, and its share of ${C}$ is the singular part"
)
SINGULAR_PAIRS = (
    "Firms may default at the same instant, so ${C}$ has a singular part, which lies where their "
    "quantiles are equal."
)
DENSITY = "The density of the copula{part} is its mixed derivative in all the arguments."
DENSITIES = " A margin's density at its quantile is written {names}."
