"""Integrals of piecewise-constant rates. Intervals run along the first axis, from 0, and the last never ends."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


def time_within(ends: Array, time: Array) -> Array:
    """How much of [0, time] lies in each interval. What follows the first axis of `ends` broadcasts with `time`."""
    starts = jnp.concatenate([jnp.zeros_like(ends[:1]), ends[:-1]])
    ends = jnp.concatenate([ends[:-1], jnp.full_like(ends[:1], jnp.inf)])
    return jnp.where(time < starts, 0.0, jnp.where(time >= ends, ends, time) - starts)


def integral_from_means(ends: ArrayLike, means: Array, time: Array) -> Array:
    """The integral to `time` of the rate whose mean over [0, ends[k]] is means[k], which broadcasts with `time`."""
    if len(means) == 1:
        return means[0] * time
    means = means.reshape(len(means), *(1,) * (time.ndim + 1 - means.ndim), *means.shape[1:])
    ends = jnp.reshape(ends, (-1,) + (1,) * (means.ndim - 1))
    rates = jnp.diff(means * ends, axis=0, prepend=0.0) / jnp.diff(ends, axis=0, prepend=0.0)
    return jnp.sum(rates * time_within(ends, time), axis=0)
