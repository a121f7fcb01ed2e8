"""Two Lucas trees whose dividends jump, and sometimes start a spell of contagion (Branger, Kraft and Meinerding)."""

from jaxprice.models.two_trees.model import TwoTrees
from jaxprice.models.two_trees.presets import PRESETS

__all__ = ["PRESETS", "TwoTrees"]
