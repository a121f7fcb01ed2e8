"""A continuous-time chain whose state is a string of bits, of which one flips at a time."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

DENSE_STATES = 256
"""Up to this many states it is quickest to form the generator; past it, the generator is only ever applied."""

Flip = Callable[[Array], Array]


class BitChain(NamedTuple):
    """The operator (G v)(s) = Σ_b rates[b, s] (v(s with bit b flipped) - v(s)) - killing[s] v(s)."""

    rates: Float[Array, "bit state"]
    killing: Float[Array, " state"]

    @property
    def is_small(self) -> bool:
        """Whether dense methods serve."""
        return self.killing.size <= DENSE_STATES

    def apply(self, vector: Float[Array, " state"], transposed: bool = False) -> Float[Array, " state"]:
        """G v, or its transpose's. Differences are taken before sums, so that fast rates do not drown slow ones."""

        def term(rate: Array, flip: Flip) -> Array:
            return flip(rate * vector) - rate * vector if transposed else rate * (flip(vector) - vector)

        return sum_over_bits(term, self.rates, jnp.zeros_like(vector)) - self.killing * vector

    def matrix(self) -> Float[Array, "state state"]:
        """G itself."""
        bits, size = self.rates.shape
        states = np.arange(size)
        columns = states ^ np.append(1 << np.arange(bits), 0)[:, None]
        entries = jnp.vstack([self.rates, -self.rates.sum(0) - self.killing])
        return jnp.zeros((size, size)).at[states, columns].set(entries, unique_indices=True)

    def until_flip(self, bit: Array | int, value: int) -> "BitChain":
        """The chain of the other bits while `bit` keeps `value`, killed when it flips. `close_bit` maps the states."""
        bits, size = self.rates.shape
        kept = open_bit(jnp.arange(size // 2), bit, value)
        others = jnp.arange(bits - 1)
        rates = self.rates[:, kept]
        return BitChain(rates[others + (others >= bit)], self.killing[kept] + rates[bit])


def sum_over_bits(term: Callable[[Array, Flip], Array], rates: Array, start: Array) -> Array:
    """start + Σ_b term(rates[b], flip), where flip(v)[s] is v at s with bit b flipped."""
    states = jnp.arange(start.shape[-1], dtype=jnp.int32)

    def add(total: Array, row: tuple[Array, Array]) -> tuple[Array, None]:
        rate, mask = row

        def flip(v: Array) -> Array:
            return v.at[states ^ mask].get(mode="promise_in_bounds", unique_indices=True, wrap_negative_indices=False)

        return total + term(rate, flip), None

    return jax.lax.scan(add, start, (rates, 1 << jnp.arange(rates.shape[0], dtype=jnp.int32)))[0]


def open_bit(state: Array, bit: Array | int, value: int) -> Array:
    """`state` with a new bit of `value` at position `bit`."""
    return (((state >> bit) * 2 + value) << bit) | (state & ((1 << bit) - 1))


def close_bit(state: Array, bit: Array | int) -> Array:
    """`state` without its bit at position `bit`."""
    return (((state >> bit) >> 1) << bit) | (state & ((1 << bit) - 1))
