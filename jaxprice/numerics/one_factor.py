"""Events that are independent given one normal factor Z: event i happens when √ρ Z + √(1 - ρ) ε_i < c_i."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri
from jaxtyping import Float

from jaxprice.numerics.normal import cumulative, density

_REACH = 7.0
"""Standard deviations, of Z and of ε, past which nothing changes."""
_LEAST_CORRELATION = 1e-9
"""Keeps the derivatives of √ρ finite. Results are even in √ρ, so they are smooth in ρ."""


@jax.custom_jvp
def thresholds(probability: Array) -> Array:
    """Φ⁻¹(probability), kept finite at 0 and 1."""
    return ndtri(jnp.clip(probability, 1e-18, 1 - 1e-15))


@thresholds.defjvp
def _thresholds_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    threshold = thresholds(*primals)
    return threshold, tangents[0] * jnp.where(jnp.abs(threshold) < 7.9, 1 / density(threshold), 0.0)


def _loadings(correlation: Array) -> tuple[Array, Array]:
    correlation += jax.lax.stop_gradient(jnp.maximum(_LEAST_CORRELATION - correlation, 0))
    return jnp.sqrt(correlation), jnp.sqrt(1 - correlation)


def factor_rule(
    threshold: Float[Array, "t event"], correlation: Array, nodes: int
) -> tuple[Float[Array, "t node"], Float[Array, "t node"]]:
    """Nodes and weights for Z: the trapezoid rule over the range in which some event is in doubt.

    That range narrows as the correlation nears 1, so the steps keep pace with the integrand. Outside it the integrand
    is constant, and the end nodes take the weight of all the steps beyond them, by the Euler-Maclaurin formula.
    """
    common, own = _loadings(correlation)
    bounded, possible = jnp.clip(threshold, -6, 6), jnp.abs(threshold) < 6
    middle = jnp.mean(bounded, axis=-1, keepdims=True)
    doubtful = possible.any(axis=-1, keepdims=True)
    least = jnp.where(doubtful, jnp.min(jnp.where(possible, bounded, 6), axis=-1, keepdims=True), middle)
    most = jnp.where(doubtful, jnp.max(jnp.where(possible, bounded, -6), axis=-1, keepdims=True), middle)
    low = jnp.maximum((least - _REACH * own) / common, -_REACH)
    high = jnp.minimum((most + _REACH * own) / common, _REACH)
    step = (high - low) / (nodes - 1)
    factor = low + step * np.arange(nodes)

    edge = jnp.concatenate([low, -high], axis=-1) - step / 2
    beyond = cumulative(edge) + density(edge) * edge * step**2 * (1 / 24 + 7 / 5760 * step**2 * (3 - edge**2))
    weights = step * density(factor) + jnp.maximum(beyond, 0) @ np.eye(nodes)[[0, -1]]
    return factor, weights / weights.sum(axis=-1, keepdims=True)


def given_factor(
    probability: Float[Array, "*event"],
    threshold: Float[Array, "*event"],
    correlation: Array,
    factor: Float[Array, " node"],
    weights: Float[Array, " node"],
) -> Float[Array, "*event node"]:
    """Φ((c_i - √ρ Z) / √(1 - ρ)), nudged within [0, 1] so that the rule gives back each `probability` exactly."""
    common, own = _loadings(correlation)
    given = cumulative((threshold / own)[..., None] - common / own * factor)
    mean = given @ weights
    shrink = (probability <= mean) & (mean > 1e-30)
    room = jnp.where(shrink, mean, 1 - mean)
    floor = jnp.where(shrink, 0.0, probability - mean) / room
    scale = jnp.where(shrink, probability, 1 - probability) / room
    return floor[..., None] + scale[..., None] * given
