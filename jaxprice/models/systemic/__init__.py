"""The model of Gouriéroux, Monfort, Mouabbi and Renne (2020), "Disastrous Defaults"."""

from jaxprice.models.systemic.model import PRESETS, SystemicDefault

__all__ = ["PRESETS", "SystemicDefault"]
