"""Stochastic disaster risk: constant, one-factor and two-factor."""

from jaxprice.models.disaster.model import DisasterRisk
from jaxprice.models.disaster.presets import PRESETS
from jaxprice.models.disaster.sizes import EmpiricalSize, ExponentialSize, NormalSize

__all__ = ["PRESETS", "DisasterRisk", "EmpiricalSize", "ExponentialSize", "NormalSize"]
