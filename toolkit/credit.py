"""Credit contracts and their prices. Spreads and rates are fractions a year."""

from markopula.derivations.laws.hazard_curve import HazardCurve
from markopula.derivations.laws.weibull import Weibull
from markopula.derivations.models.copula_model import CopulaModel
from markopula.derivations.models.factor import GaussianFactor
from markopula.derivations.pricing.credit.bonds import Bond as bond
from markopula.derivations.pricing.credit.bonds import CashFlows as cash_flows
from markopula.derivations.pricing.credit.bootstrap import bootstrap
from markopula.derivations.pricing.credit.counterparty import CounterpartyCds as counterparty_cds
from markopula.derivations.pricing.credit.intensities import TwoNames, copula_intensity
from markopula.derivations.pricing.credit.swaps import Cds as cds
from markopula.derivations.pricing.credit.swaps import NthToDefault as nth_to_default
from markopula.derivations.pricing.credit.tranche import Tranche as tranche

__all__ = [
    "CopulaModel",
    "GaussianFactor",
    "HazardCurve",
    "TwoNames",
    "Weibull",
    "bond",
    "bootstrap",
    "cash_flows",
    "cds",
    "copula_intensity",
    "counterparty_cds",
    "nth_to_default",
    "tranche",
]
