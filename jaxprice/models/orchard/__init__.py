"""Many Lucas trees that fail and recover at rates set by a hidden regime (Porchia and Trojani)."""

from jaxprice.models.orchard.model import MAX_TREES, Orchard
from jaxprice.models.orchard.presets import PRESETS

__all__ = ["MAX_TREES", "PRESETS", "Orchard"]
