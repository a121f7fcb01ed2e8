"""Markov chains on strings of bits: their resolvent and exponential, for many states and rates of any size."""

from jaxprice.numerics.chains.chain import BitChain, close_bit, open_bit
from jaxprice.numerics.chains.exponential import propagate
from jaxprice.numerics.chains.resolvent import resolvent

__all__ = ["BitChain", "close_bit", "open_bit", "propagate", "resolvent"]
