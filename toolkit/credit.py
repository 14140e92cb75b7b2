"""Credit contracts and their prices. Spreads and rates are fractions a year."""

from markopula.derivations.laws.firm_value import NoisyFirmValue
from markopula.derivations.laws.hazard_curve import HazardCurve
from markopula.derivations.laws.noisy_signal import NoisySignal
from markopula.derivations.laws.poisson_losses import PoissonLosses
from markopula.derivations.laws.weibull import Weibull
from markopula.derivations.models.affine.excited import ExcitedName
from markopula.derivations.models.copula_model import CopulaModel
from markopula.derivations.models.factor import GaussianFactor, dynamic_gaussian
from markopula.derivations.models.student_factor import StudentFactor
from markopula.derivations.pricing.credit.bonds import Bond as bond
from markopula.derivations.pricing.credit.bonds import CashFlows as cash_flows
from markopula.derivations.pricing.credit.bootstrap import bootstrap
from markopula.derivations.pricing.credit.bootstrap_contagion import bootstrap_contagion
from markopula.derivations.pricing.credit.counterparty import CounterpartyCds as counterparty_cds
from markopula.derivations.pricing.credit.hedging import hedge, jumps
from markopula.derivations.pricing.credit.intensities import TwoNames, copula_intensity
from markopula.derivations.pricing.credit.loss_bond import LossBond as loss_bond
from markopula.derivations.pricing.credit.swaps import Cds as cds
from markopula.derivations.pricing.credit.swaps import NthToDefault as nth_to_default
from markopula.derivations.pricing.credit.swaps import Upfront
from markopula.derivations.pricing.credit.tranche import Tranche as tranche
from markopula.derivations.pricing.vasicek import vasicek
from markopula.derivations.risk.credit_risk_plus import CreditRiskPlus
from markopula.derivations.risk.migration import joint_migration

__all__ = [
    "CopulaModel",
    "CreditRiskPlus",
    "ExcitedName",
    "GaussianFactor",
    "HazardCurve",
    "NoisyFirmValue",
    "NoisySignal",
    "PoissonLosses",
    "StudentFactor",
    "TwoNames",
    "Upfront",
    "Weibull",
    "bond",
    "bootstrap",
    "bootstrap_contagion",
    "cash_flows",
    "cds",
    "copula_intensity",
    "counterparty_cds",
    "dynamic_gaussian",
    "hedge",
    "joint_migration",
    "jumps",
    "loss_bond",
    "nth_to_default",
    "tranche",
    "vasicek",
]
