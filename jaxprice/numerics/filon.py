"""Filon quadrature: Fourier integrals of piecewise polynomials, exact at every frequency.

On a panel mapped to [-1, 1], a function is expanded as Σ aₙ Pₙ(x) from its values at the Gauss-Legendre nodes, and

    ∫ Pₙ(x) exp(-iωx) dx = 2 (-i)ⁿ jₙ(ω).

The spherical Bessel function jₙ is a polynomial in ω when ω is small. Otherwise it is sin ω and cos ω times
polynomials in 1/ω. So a panel costs each frequency a few polynomials, however many waves it spans.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Complex, Float
from numpy.polynomial import chebyshev, legendre

from jaxprice.numerics.elementary import estrin, sincos

ORDER = 16
NODES, _WEIGHTS = legendre.leggauss(ORDER)
_TO_LEGENDRE = legendre.legvander(NODES, ORDER - 1) * _WEIGHTS[:, None] * (np.arange(ORDER) + 0.5)
_SMALL = 2.0
_CHUNK = 32_768


def expand(values: Complex[Array, "row panel node"]) -> Float[Array, "row panel 2 order"]:
    """The real and imaginary parts of the Legendre coefficients, from values at `NODES`."""
    return jnp.stack([values.real, values.imag], axis=-2) @ _TO_LEGENDRE


def expansion_error(coefficients: Float[Array, "row panel 2 order"], turn: Array) -> Float[Array, "row panel"]:
    """An estimate of a panel's error, over its half-width, for frequencies ω up to `turn`."""
    squares = jnp.sum(coefficients.reshape(*coefficients.shape[:-1], ORDER // 2, 2) ** 2, axis=(-3, -1))
    last = squares[..., -1]
    # The squared decay over two orders, from the last four.
    decay = jnp.sqrt(jnp.minimum(last / (squares[..., -3] + 1e-300), 1.0))
    # At low frequency the rule is nearly Gauss's, whose error lies many orders further on.
    felt = jnp.minimum((turn / ORDER) ** 6 + decay**2, 1.0)
    return 0.3 * jnp.sqrt(last * decay) * felt


def fourier_sum(
    coefficients: Float[Array, "row panel 2 order"],
    centre: Float[Array, "row panel"],
    half_width: Float[Array, "row panel"],
    carrier: Float[Array, "row panel"],
    frequency: Float[Array, "row k"],
) -> Float[Array, "row k"]:
    """Σ over panels of Re ∫ p(u) exp(i carrier (u - centre)) exp(-i frequency u) du, for the expansions p."""
    rows, panels = centre.shape
    scaled = (coefficients * half_width[..., None, None]).reshape(rows, panels, 2 * ORDER)
    polynomials = (scaled @ _bessel_polynomials()).reshape(rows, panels, 6, ORDER)

    def at(k: Array) -> Array:
        omega = (k[:, None, :] - carrier[..., None]) * half_width[..., None]
        small = jnp.abs(omega) <= _SMALL
        x = jnp.where(small, omega, _SMALL) / jnp.where(small, _SMALL, omega)
        parts = _polynomials_at(polynomials, x)
        sin, cos = sincos(omega)
        real, imag = (
            jnp.where(small, parts[:, :, i], x * (sin * parts[:, :, i + 2] + cos * parts[:, :, i + 4])) for i in (0, 1)
        )
        sin, cos = sincos(k[:, None, :] * centre[..., None])
        return jnp.sum(cos * real + sin * imag, axis=1)

    count = frequency.shape[1]
    rounds = min(-(-rows * panels * count // _CHUNK), count)
    if rounds <= 1:
        return at(frequency)
    padded = jnp.pad(frequency, ((0, 0), (0, -count % rounds)))
    sums = jax.lax.map(jax.checkpoint(at, prevent_cse=False), padded.reshape(rows, rounds, -1).swapaxes(0, 1))
    return sums.swapaxes(0, 1).reshape(rows, -1)[:, :count]


@functools.cache
def _bessel_polynomials() -> np.ndarray:
    """The map from a panel's Legendre coefficients to its six polynomials: small, sine and cosine, each complex."""
    tables = np.zeros((ORDER, 3, ORDER))
    for n in range(ORDER):
        taylor = np.zeros(3 * ORDER)
        for m in range(ORDER):
            odd_factorial = math.prod(range(1, 2 * (n + m) + 2, 2))
            taylor[n + 2 * m] = (-0.5) ** m / math.factorial(m) / odd_factorial * _SMALL ** (n + 2 * m)
        economised = chebyshev.cheb2poly(chebyshev.poly2cheb(taylor)[:ORDER])
        tables[n, 0, : len(economised)] = economised
        # jₙ is the real part of the Hankel function (-i)ⁿ⁺¹ exp(iω) Σ (n + m)! / (m! (n - m)!) (i/2)ᵐ / ωᵐ⁺¹.
        for m in range(n + 1):
            term = (-1j) ** ((n + 1 - m) % 4) * (math.comb(n + m, m) * math.perm(n, m) / 2**m / _SMALL ** (m + 1))
            tables[n, 1:, m] = -term.imag, term.real
    # The sine and cosine polynomials above lack one factor of their argument, which `fourier_sum` supplies.
    complex_map = np.array([2 * (-1j) ** (n % 4) for n in range(ORDER)])[:, None, None] * tables
    both = np.stack([complex_map, 1j * complex_map])
    return np.stack([both.real, both.imag], axis=-2).reshape(2 * ORDER, 6 * ORDER)


@jax.custom_jvp
def _polynomials_at(coefficients: Float[Array, "row panel 6 n"], x: Float[Array, "row panel k"]) -> Array:
    """Polynomials whose derivative in the coefficients is one matrix product."""
    x = x[:, :, None, :]
    values = estrin([coefficients[..., n : n + 1] for n in range(coefficients.shape[-1])], x)
    return jnp.broadcast_to(values, (*coefficients.shape[:-1], x.shape[-1]))


def _polynomials_jvp(primals: tuple[Array, Array], tangents: tuple[Any, Any]) -> tuple[Array, Array]:
    coefficients, x = primals
    degree = np.arange(coefficients.shape[-1])
    values = _polynomials_at(coefficients, x)
    change = jnp.zeros_like(values)
    if not isinstance(tangents[0], SymbolicZero):
        powers, square = 1.0, x[:, :, None, :]
        for bit in range(int(degree[-1]).bit_length() or 1):
            powers, square = powers * jnp.where((degree[:, None] >> bit) & 1, square, 1.0), square * square
        change += tangents[0] @ powers
    if not isinstance(tangents[1], SymbolicZero) and len(degree) > 1:
        change += _polynomials_at(coefficients[..., 1:] * degree[1:], x) * tangents[1][:, :, None, :]
    return values, change


_polynomials_at.defjvp(_polynomials_jvp, symbolic_zeros=True)
