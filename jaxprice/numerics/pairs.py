"""Complex arrays held as two real ones, whose arithmetic XLA vectorises on a CPU as it does not for complex types."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.numerics.elementary import horner

_PADE = [(-1) ** (k // 2) * math.comb(11, k) / math.perm(22, k) for k in range(12)]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Pair:
    """real + i imag. The other operand of each operation is a `Pair` or a real number or array."""

    real: Any
    imag: Any

    __array_ufunc__ = None

    @classmethod
    def of(cls, z: Any) -> "Pair":
        return cls(z.real, z.imag)

    def joined(self) -> Array:
        """The complex array."""
        return jax.lax.complex(self.real, self.imag)

    def __add__(self, other: Any) -> "Pair":
        if isinstance(other, Pair):
            return Pair(self.real + other.real, self.imag + other.imag)
        return Pair(self.real + other, self.imag)

    def __sub__(self, other: Any) -> "Pair":
        if isinstance(other, Pair):
            return Pair(self.real - other.real, self.imag - other.imag)
        return Pair(self.real - other, self.imag)

    def __rsub__(self, other: Any) -> "Pair":
        return Pair(other - self.real, -self.imag)

    def __mul__(self, other: Any) -> "Pair":
        if isinstance(other, Pair):
            a, b = other.real, other.imag
            return Pair(self.real * a - self.imag * b, self.real * b + self.imag * a)
        return Pair(self.real * other, self.imag * other)

    __radd__ = __add__
    __rmul__ = __mul__


def reciprocal(z: Any) -> Any:
    """1 / z for Re z > 0, and NaN elsewhere."""
    if not isinstance(z, Pair):
        return jnp.where(z > 0, 1.0, jnp.nan) / z
    scale = jnp.where(z.real > 0, 1.0, jnp.nan) / (z.real**2 + z.imag**2)
    return Pair(z.real * scale, -z.imag * scale)


@jax.custom_jvp
def exp(z: Any) -> Any:
    """exp(z), of a `Pair` or a real array."""
    if not isinstance(z, Pair):
        return jnp.exp(z)
    # exp(iθ) = (p + iq) / (p - iq), Padé's approximant, exact to rounding on [-π, π]. Unlike XLA's sine and cosine
    # it is vectorised, and its last step is a division, which XLA does not repeat for each tangent that uses it.
    angle = z.imag - 2 * math.pi * jnp.rint(z.imag * (0.5 / math.pi))
    p, q = horner(_PADE[0::2], angle**2), angle * horner(_PADE[1::2], angle**2)
    size, norm = jnp.exp(z.real), p * p + q * q
    return Pair(size * (p * p - q * q) / norm, size * (2 * p * q) / norm)


@exp.defjvp
def _exp_jvp(primals: tuple[Any], tangents: tuple[Any]) -> tuple[Any, Any]:
    value = exp(*primals)
    return value, value * tangents[0]


@jax.custom_jvp
def log1p(z: Any) -> Any:
    """log(1 + z) for Re z > -1, of a `Pair` or a real array."""
    if not isinstance(z, Pair):
        return jnp.log1p(z)
    return Pair(jnp.log1p(z.real * (2 + z.real) + z.imag**2) / 2, jnp.arctan(z.imag / (1 + z.real)))


@log1p.defjvp
def _log1p_jvp(primals: tuple[Any], tangents: tuple[Any]) -> tuple[Any, Any]:
    return log1p(*primals), reciprocal(1 + primals[0]) * tangents[0]
