"""Differentiable pricing and calibration of rare-disaster and contagion models."""

import importlib
from typing import Any

import jax

jax.config.update("jax_enable_x64", True)

_EXPORTS = {
    "errors": "JaxpriceError InputError EquilibriumError FileError JaxpriceWarning",
    "models.base": "Model check",
    "models.fields": "parameter setting",
    "models.presets": "preset",
    "models.storage": "save load",
    "models.systemic": "SystemicDefault",
    "models.disaster": "DisasterRisk EmpiricalSize ExponentialSize NormalSize",
    "models.disaster_credit": "DisasterCredit",
    "models.frailty": "Frailty",
    "models.two_trees": "TwoTrees",
    "models.orchard": "Orchard",
    "models.contagion_market": "ContagionMarket",
    "models.bates": "Bates",
    "models.copula": "GaussianCopula",
    "pricing.rates": "short_rate zero_yield",
    "pricing.equity": "price_dividend dividend_strip return_moments",
    "pricing.credit": "cds_spread index_spread tranche_spread tranche_upfront",
    "pricing.defaults": "survival credit_spread default_distribution cat_measure",
    "pricing.black": "black_price black_vol black_vol_report",
    "pricing.options": "option_price implied_vol log_contract_vol",
    "analysis.portfolio": "optimal_portfolio",
    "market.rate_curves": "read_rate_curve RateCurve",
    "market.series": "read_series",
    "pricing.sampling_error": "standard_error",
    "fitting.frailty": "estimate_frailty",
    "fitting.ratings": "calibrate_to_ratings",
    "fitting.curves": "bootstrap_quotes",
    "market.quotes": "Quotes",
    "market.read": "read_quotes",
    "fitting.quote_prices": "price_quotes",
    "fitting.calibration": "calibrate implied_states",
    "fitting.quote_greeks": "greeks scenarios",
}


def __getattr__(name: str) -> Any:
    if name == "isda":
        return importlib.import_module("jaxprice.pricing.isda")
    if name in "systemic disaster disaster_credit frailty two_trees orchard portfolio copula regressions".split():
        return importlib.import_module(f"jaxprice.analysis.{name}")
    for module, names in _EXPORTS.items():
        if name in names.split():
            if module.startswith("fitting.cal"):
                importlib.import_module("jaxprice.report.fit_views")
            return getattr(importlib.import_module(f"jaxprice.{module}"), name)
    raise AttributeError(f"module 'jaxprice' has no attribute {name!r}")
