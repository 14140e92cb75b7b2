"""The code that generated modules carry with them.

A generated module imports none of this. `backends.library` copies into it the definitions that it
uses, so these files may import only NumPy, numba, the standard library and each other. They become
one namespace, which users' parameters share, so every name starts with an underscore.

The rest of the package uses the few that are named here.
"""

from . import arguments, chain, counts, measures, precise, quadrature, varying

DOMAINS = {name: x for name, x in vars(arguments).items() if isinstance(x, arguments._Domain)}
Range = arguments._Range
FIRST_EDGES, MOST_DOUBT, RULE = quadrature._FIRST_EDGES, quadrature._MOST_DOUBT, quadrature._RULE
TOLERANCE, ARGUMENT_TOLERANCE = precise._TOLERANCE, precise._ARGUMENT_TOLERANCE
RULE_ERROR = quadrature._RULE_ERROR
NumericChain = chain._Chain
chain_counts = varying._count_law
counts_from_sums = counts._counts_from_sums
factor_counts = counts._factor_counts
pointwise = measures._pointwise
random_generator = arguments._generator
whole_number = arguments._whole
