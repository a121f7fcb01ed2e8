"""Differentiable pricing and calibration of rare-disaster and contagion models.

Importing this package turns on JAX's 64-bit mode.
"""

import jax as _jax

from jaxprice.analysis import (
    copula,
    disaster,
    disaster_credit,
    frailty,
    orchard,
    portfolio,
    regressions,
    systemic,
    two_trees,
)
from jaxprice.analysis.portfolio import optimal_portfolio
from jaxprice.analysis.sensitivities import Greeks
from jaxprice.errors import EquilibriumError, FileError, InputError, JaxpriceError, JaxpriceWarning
from jaxprice.fitting.calibration import calibrate, implied_states
from jaxprice.fitting.curves import bootstrap_quotes
from jaxprice.fitting.estimation import estimate
from jaxprice.fitting.fit import Fit
from jaxprice.fitting.frailty import estimate_frailty
from jaxprice.fitting.likelihood import filter_states, log_likelihood
from jaxprice.fitting.panel import make_panel
from jaxprice.fitting.panel_simulation import simulate_panel
from jaxprice.fitting.quote_greeks import greeks, scenarios
from jaxprice.fitting.quote_prices import price_quotes
from jaxprice.fitting.ratings import calibrate_to_ratings
from jaxprice.market.quotes import Quotes
from jaxprice.market.rate_curves import read_rate_curve
from jaxprice.market.read import read_quotes
from jaxprice.market.series import read_series
from jaxprice.models.base import FitDefaults, Model, check
from jaxprice.models.bates import Bates
from jaxprice.models.contagion_market import ContagionMarket
from jaxprice.models.copula import GaussianCopula
from jaxprice.models.disaster import DisasterRisk, EmpiricalSize, ExponentialSize, NormalSize
from jaxprice.models.disaster_credit import DisasterCredit
from jaxprice.models.fields import parameter, setting
from jaxprice.models.frailty import Frailty
from jaxprice.models.orchard import Orchard
from jaxprice.models.presets import preset
from jaxprice.models.protocols import CreditTerms, NameFlows, PoolFlows
from jaxprice.models.storage import load, save
from jaxprice.models.systemic import SystemicDefault
from jaxprice.models.two_trees import TwoTrees
from jaxprice.numerics.riccati import riccati
from jaxprice.pricing import isda
from jaxprice.pricing.black import VolStatus, black_price, black_vol, black_vol_report
from jaxprice.pricing.credit import cds_spread, index_spread, tranche_spread, tranche_upfront
from jaxprice.pricing.defaults import cat_measure, credit_spread, default_distribution, survival
from jaxprice.pricing.equity import dividend_strip, price_dividend, return_moments
from jaxprice.pricing.options import implied_vol, log_contract_vol, option_price
from jaxprice.pricing.rates import short_rate, zero_yield
from jaxprice.pricing.sampling_error import standard_error
from jaxprice.report.fit_views import FitViews as _FitViews

_jax.config.update("jax_enable_x64", True)
Fit._views = _FitViews()

__all__ = [
    "Bates",
    "ContagionMarket",
    "CreditTerms",
    "DisasterCredit",
    "DisasterRisk",
    "EmpiricalSize",
    "EquilibriumError",
    "ExponentialSize",
    "FileError",
    "Fit",
    "FitDefaults",
    "Frailty",
    "GaussianCopula",
    "Greeks",
    "InputError",
    "JaxpriceError",
    "JaxpriceWarning",
    "Model",
    "NameFlows",
    "NormalSize",
    "Orchard",
    "PoolFlows",
    "Quotes",
    "SystemicDefault",
    "TwoTrees",
    "VolStatus",
    "black_price",
    "black_vol",
    "black_vol_report",
    "bootstrap_quotes",
    "calibrate",
    "calibrate_to_ratings",
    "cat_measure",
    "cds_spread",
    "check",
    "copula",
    "credit_spread",
    "default_distribution",
    "disaster",
    "disaster_credit",
    "dividend_strip",
    "estimate",
    "estimate_frailty",
    "filter_states",
    "frailty",
    "greeks",
    "implied_states",
    "implied_vol",
    "index_spread",
    "isda",
    "load",
    "log_contract_vol",
    "log_likelihood",
    "make_panel",
    "optimal_portfolio",
    "option_price",
    "orchard",
    "parameter",
    "portfolio",
    "preset",
    "price_dividend",
    "price_quotes",
    "read_quotes",
    "read_rate_curve",
    "read_series",
    "regressions",
    "return_moments",
    "riccati",
    "save",
    "scenarios",
    "setting",
    "short_rate",
    "simulate_panel",
    "standard_error",
    "survival",
    "systemic",
    "tranche_spread",
    "tranche_upfront",
    "two_trees",
    "zero_yield",
]
