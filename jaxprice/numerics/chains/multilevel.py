"""An approximate inverse of -G whose quality does not depend on how fast the rates are.

The fastest bit is averaged out under its own local equilibrium, which is exact in the limit of infinite speed and
leaves a chain of the same kind with half the states. This repeats until the chain is small enough to invert. On the
way back, each level solves exactly for its own bit given the coarser answer.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxprice.numerics.chains.chain import DENSE_STATES, BitChain, sum_over_bits


class _Level(NamedTuple):
    rates: Float[Array, "bit 2 half"]
    """Of the bits that remain, by the value of the one averaged out."""
    weights: Float[Array, "2 half"]
    inverse: Float[Array, "2 2 half"]


class Multilevel(NamedTuple):
    """The levels of a chain, finest first, with its states renumbered so that faster bits are higher."""

    order: Array
    restore: Array
    levels: tuple[_Level, ...]
    coarsest: Array

    def solve(self, target: Array, transposed: bool) -> Array:
        """Roughly the x with -G x = target, or with the transpose."""
        return (self._backward if transposed else self._forward)(target[self.order], 0)[self.restore]

    def _forward(self, target: Array, depth: int) -> Array:
        if depth == len(self.levels):
            return self.coarsest @ target
        rates, weights, inverse = self.levels[depth]
        pair = target.reshape(2, -1)
        coarse = self._forward(weights[0] * pair[0] + weights[1] * pair[1], depth + 1)
        pair = sum_over_bits(lambda rate, flip: rate * flip(coarse), rates, pair)
        return (inverse[:, 0] * pair[0] + inverse[:, 1] * pair[1]).ravel()

    def _backward(self, target: Array, depth: int) -> Array:
        if depth == len(self.levels):
            return target @ self.coarsest
        rates, weights, inverse = self.levels[depth]
        pair = target.reshape(2, -1)
        own = inverse[0] * pair[0] + inverse[1] * pair[1]
        rest = sum_over_bits(lambda rate, flip: flip(rate[0] * own[0] + rate[1] * own[1]), rates, 0 * own[0])
        return (own + weights * self._backward(rest, depth + 1)).ravel()


def multilevel(chain: BitChain) -> Multilevel:
    """Build the levels of `chain`."""
    bits, size = chain.rates.shape
    ranking = jnp.argsort(chain.rates.max(1))
    order = jnp.sum(((jnp.arange(size) >> np.arange(bits)[:, None]) & 1) << ranking[:, None], axis=0)
    rates, killing = chain.rates[ranking][:, order], chain.killing[order]
    levels = []
    while killing.size > DENSE_STATES:
        (rise, fall), rates, killing = rates[-1].reshape(2, -1), rates[:-1], killing.reshape(2, -1)
        rates = rates.reshape(rates.shape[0], 2, -1)
        low, high = killing + rates.sum(0)
        inverse = jnp.array([[high + fall, rise], [fall, low + rise]]) / (low * high + low * fall + high * rise)
        weights = jnp.stack([killing[1] + 2 * fall, killing[0] + 2 * rise]) + 1e-100
        weights /= weights[0] + weights[1]
        levels.append(_Level(rates, weights, inverse))
        rates = weights[0] * rates[:, 0] + weights[1] * rates[:, 1]
        killing = weights[0] * killing[0] + weights[1] * killing[1]
    restore = jnp.zeros_like(order).at[order].set(jnp.arange(size), unique_indices=True)
    return Multilevel(order, restore, tuple(levels), jnp.linalg.inv(-BitChain(rates, killing).matrix()))
