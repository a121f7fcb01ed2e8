"""Structural defaults of a pool of firms under disaster risk."""

from jaxprice.models.disaster_credit.model import DisasterCredit
from jaxprice.models.disaster_credit.presets import PRESETS

__all__ = ["PRESETS", "DisasterCredit"]
