"""Two complex Riccati equations, of which the first drives the second, for many frequencies at once.

    x' = a x² - k x + c,        y' = α y² - κ y + g x

x has a closed form. From a large start both fall as 1 / t, which is stiff; but y = p / w turns the second equation
into p' = -κ p + g x w, w' = -α p, which is not, and gives ∫y = -log(w) / α. That linear system is solved by Gauss
collocation in logarithmic time. Panels are as long as the data allow, so most problems take one.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Complex, Float

from jaxprice.numerics.collocation import integration_matrix
from jaxprice.numerics.elementary import complex_expm1, complex_log1p, complex_sqrt, horner, reciprocal, squared_modulus
from jaxprice.numerics.quadrature import gauss_legendre

_ORDER = 8
_MAX_PANELS = 32
_WIDEST = math.expm1(2.5)
# A panel's coupling is α |g x| h². Up to 9, w stays off the negative axis, so its principal logarithm is the right one.
_COUPLING = 9.0
# The largest coupling at which m sweeps leave an error, about coupling^m / (2m)!, below 1e-9.
_REACH = np.array([(1e-9 * math.factorial(2 * m)) ** (1 / m) for m in range(1, 12)])


class Coefficients(NamedTuple):
    """The real coefficients: a, k, α, κ and g."""

    first_quadratic: Array
    first_decay: Array
    second_quadratic: Array
    second_decay: Array
    drive: Array


class _State(NamedTuple):
    x: Array
    y: Array
    area: Array
    left: Array


def coupled_riccati(
    coefficients: Coefficients,
    constant: Complex[Array, "t n"],
    start: tuple[Complex[Array, "t n"], Complex[Array, "t n"]],
    time: Float[Array, "t 1"],
    matters: Bool[Array, "t n"],
    pole: Array,
) -> tuple[Array, Array, Array]:
    """x, y and ∫y at `time`, from `start`, for each c in `constant`.

    Steps are sized for the elements where `matters` is true; the others are bounded but may be inexact. They shorten
    towards `pole`, a time after `time` at which some real x blows up, or infinity. A real y that blows up, and a row
    that runs out of panels, give NaN.
    """
    a, k, alpha, kappa, drive = coefficients
    square = k * k - 4 * a * constant
    root = complex_sqrt(square + jnp.where(squared_modulus(square) < 1e-24, 2e-12, 0.0))

    def largest(values: Array) -> Array:
        return jnp.sqrt(jnp.max(jnp.where(matters, squared_modulus(values), 0.0), axis=-1, keepdims=True))

    # The nearest singularity is about 1 / `pace` before time 0, and x moves from its start by at most `swing`.
    pace = jnp.maximum(jnp.maximum(a * largest(start[0]), alpha * largest(start[1])), largest(root) + jnp.abs(kappa))
    swing = largest(constant) * jnp.minimum(time, 2 / jnp.maximum(largest(root) + k, 1e-12))

    def advance(state: _State) -> _State:
        elapsed = time - state.left
        rate = pace / (1 + pace * elapsed)
        coupled = jnp.sqrt(0.7 * _COUPLING / (alpha * jnp.abs(drive) * jnp.maximum(largest(state.x), swing)))
        longest = jnp.minimum(jnp.minimum(_WIDEST / rate, coupled), 0.6 * (pole - elapsed))
        rate, longest = jax.lax.stop_gradient((rate, longest))
        return _panel(coefficients, constant, root, state, jnp.where(state.left <= longest, state.left, longest), rate)

    def step(state: _State, first: Array) -> tuple[_State, None]:
        unfinished = _any_in_batch(first | jnp.any(state.left > 0))
        return jax.lax.cond(unfinished, jax.checkpoint(advance, prevent_cse=False), lambda same: same, state), None

    pace, swing, pole = jax.lax.stop_gradient((pace, swing, pole))
    end, _ = jax.lax.scan(step, _State(*start, jnp.zeros_like(constant), time), np.arange(_MAX_PANELS) == 0)
    return end.x, end.y, end.area + jnp.where(end.left > 0, jnp.nan, 0.0)


def _panel(coefficients: Coefficients, c: Array, root: Array, state: _State, width: Array, rate: Array) -> _State:
    """Advance by `width`, with nodes evenly spread in log(1 + rate t)."""
    a, k, alpha, kappa, drive = coefficients
    nodes, weights = gauss_legendre(_ORDER)
    stretch = jax.lax.stop_gradient(jnp.maximum(jnp.log1p(rate * width), 1e-3))
    scale = width / jnp.expm1(stretch)
    times, speed = scale * jnp.expm1(stretch * nodes), scale * stretch * jnp.exp(stretch * nodes)
    integrate, total = integration_matrix(nodes) * speed[:, None], (weights * speed)[:, None]

    # x(t) = x(0) + slope E / (1 + bend E), with E = (exp(-root t) - 1) / root.
    slope = -(c + (a * state.x - k) * state.x) * reciprocal(root)
    bend = (a * state.x + (root - k) / 2) * reciprocal(root)

    def first(t: Array) -> Array:
        fall = complex_expm1(-root[:, None] * t[..., None])
        return state.x[:, None] + slope[:, None] * fall * reciprocal(1 + bend[:, None] * fall)

    forcing = drive * first(times)
    levers = jax.lax.stop_gradient(2 * alpha * total * (width - times)[:, None])
    coupling = levers @ jnp.sqrt(squared_modulus(jax.lax.stop_gradient(forcing)))
    forcing *= _COUPLING / jnp.maximum(coupling, _COUPLING)

    # With w(0) = 1 and u = forcing w, p is `damp` (y + ∫u), and w is 1 - α ∫p.
    damp = jnp.linalg.inv(np.eye(_ORDER) + kappa * integrate)
    once, across = integrate @ damp, total @ damp
    free = forcing * (1 - alpha * once.sum(-1, keepdims=True) * state.y[:, None])
    sweeps = jnp.sum(jnp.minimum(jnp.nanmax(coupling), _COUPLING) > _REACH)
    u = _volterra(alpha * once @ integrate, forcing, free, sweeps)
    sums = jax.lax.complex(*(jnp.concatenate([total, across @ integrate], axis=1) @ part for part in u))
    area = across.sum(-1) * state.y + sums[:, 1]
    change = -alpha * area
    y = (state.y + sums[:, 0] - kappa * area) * reciprocal(1 + change)
    blown = jnp.where((change.imag == 0) & (change.real <= -1), jnp.nan, 0.0)
    return _State(first(width)[:, 0], y, state.area + area * _log1p_ratio(change) + blown, state.left - width)


def _volterra(kernel: Array, factor: Array, free: Array, sweeps: Array) -> tuple[Array, Array]:
    """The real and imaginary parts of the u for which u + factor (kernel @ u) = free, by successive substitution."""
    real, imag = factor.real, factor.imag

    def apply(u: tuple[Array, Array]) -> tuple[Array, Array]:
        one, other = kernel @ u[0], kernel @ u[1]
        return u[0] + real * one - imag * other, u[1] + real * other + imag * one

    def solve(operator: functools.partial, right: tuple[Array, Array]) -> tuple[Array, Array]:
        def sweep(_: Array, u: tuple[Array, Array]) -> tuple[Array, Array]:
            return jax.tree.map(lambda guess, image, goal: guess + (goal - image), u, operator(u), right)

        return jax.lax.fori_loop(0, sweeps, sweep, right)

    return jax.lax.custom_linear_solve(apply, (free.real, free.imag), solve, solve)


def _log1p_ratio(z: Array) -> Array:
    tiny = squared_modulus(z) < 1e-8
    safe = jnp.where(tiny, 1.0, z)
    return jnp.where(tiny, horner([1, -1 / 2, 1 / 3, -1 / 4], z), complex_log1p(safe) * reciprocal(safe))


@jax.custom_batching.custom_vmap
def _any_in_batch(flag: Array) -> Array:
    """`flag`, or under vmap whether any is set. A batched condition would make `cond` run every panel."""
    return flag


@_any_in_batch.def_vmap
def _any_over_axis(size: int, batched: list[bool], flag: Array) -> tuple[Array, bool]:
    return _any_in_batch(jnp.any(flag)), False
