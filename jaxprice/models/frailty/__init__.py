"""The frailty model of correlated defaults: a hidden regime, and two beliefs about it."""

from jaxprice.models.frailty.firms import Firms
from jaxprice.models.frailty.model import PRESETS, Frailty

__all__ = ["PRESETS", "Firms", "Frailty"]
