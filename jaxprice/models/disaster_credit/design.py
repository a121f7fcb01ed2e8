"""The random numbers of each path. They depend on no parameter, so that a price is a smooth function of them all.

Disasters are drawn with fixed probabilities, far more often than they happen and deeper, and are reweighted later.
"""

import functools
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri
from jaxtyping import Bool, Float, Int, UInt64

from jaxprice.numerics.elementary import unchecked_log
from jaxprice.numerics.sampling import derive, normal_pairs, sobol, uniforms

MONTH = 1 / 12


class Span(NamedTuple):
    """A length of path, and the relative frequencies with which 0, 1, 2, ... disasters are drawn on it."""

    months: int
    frequencies: tuple[int, ...]


# A date is always valued on the shortest span that holds it, so no price depends on what is asked for beside it.
SPANS = (
    Span(60, (256, 320, 192, 96, 56, 32, 24, 16, 8, 8, 4, 4, 2, 2, 2, 1, 1)),
    Span(126, (192, 256, 192, 128, 80, 48, 32, 24, 16, 12, 8, 8, 4, 4, 4, 2, 2, 2, 2, 2, 2, 1, 1, 1, 1)),
)

# Which Sobol coordinates drive what, most important first. Coordinate 0 is the number of disasters.
_SIZES, _TIMES, _ORIGINS = (1, 5, 10, 17, 26), (4, 8, 14, 22), (7, 19)
_SHOCKS = {
    "target": (2, 9, 15, 20, 25, 30),
    "intensity": (3, 11, 16, 21, 24, 28, 31),
    "firm_jumps": (6, 18, 27),
    "consumption": (12, 23),
}
TUNE = dict(first=0.5, later=0.7, depth=1.2)


class Disasters(NamedTuple):
    """Each path's disasters in order of time, padded to a common number."""

    happens: Bool[Array, "event path"]
    month: Int[Array, "event path"]
    depth: Float[Array, "event path"]
    """A standard exponential variable, which becomes the size."""
    log_density: Float[Array, " path"]
    """The log of the density with which the count and the times, in years, were drawn."""


class Approach(NamedTuple):
    """How each month stands to the next disaster. On the way to one, λ is drawn in proportion to its own size."""

    ahead: Float[Array, "month path"]
    """The number of disasters in later months."""
    wait: Float[Array, "month path"]
    """Years from the start of the month to the start of the next disaster's."""
    chance: Float[Array, "month path"]
    """The probability that the size bias starts in this month."""
    biased: Bool[Array, "month path"]
    """Whether it has started."""


class Draws(NamedTuple):
    """Everything random about a batch of paths."""

    shocks: dict[str, Float[Array, "month path"]]
    disasters: Disasters
    approach: Approach


def draw(key: UInt64[Array, ""], index: Array, span: Span) -> Draws:
    """The paths with these indices."""
    key = derive(key, span.months)
    points = sobol(derive(key, 0), index)
    keys = [derive(derive(key, stream), index) for stream in range(1, 6)]
    most = len(span.frequencies) - 1
    times, sizes, origins = (
        jnp.concatenate([points[np.array(rows)], uniforms(stream, most - len(rows))])
        for rows, stream in zip((_TIMES, _SIZES, _ORIGINS), keys, strict=False)
    )
    disasters = _disasters(points[0], times, sizes, span)
    noises = normal_pairs(keys[3], span.months) + normal_pairs(keys[4], span.months)
    scores = ndtri(points)
    shocks = {
        name: _with_leading_components(noise, scores[np.array(rows)])
        for (name, rows), noise in zip(_SHOCKS.items(), noises, strict=True)
    }
    return Draws(shocks, disasters, _approach(disasters, origins, span.months))


def _disasters(level: Array, times: Array, sizes: Array, span: Span) -> Disasters:
    shares = np.array(span.frequencies) / sum(span.frequencies)
    count = jnp.sum(level > np.cumsum(shares)[:-1, None], axis=0)
    left = count - np.arange(len(times))[:, None]
    # The gaps between sorted uniforms: each takes a Beta(1, disasters left) share of the time that remains.
    log_remaining = np.tri(len(times)) @ (unchecked_log(times) / jnp.maximum(left, 1))
    month = jnp.clip((span.months * (1 - jnp.exp(log_remaining))).astype(int), 0, span.months - 1)
    densities = [math.log(q * math.factorial(k) / (span.months * MONTH) ** k) for k, q in enumerate(shares)]
    return Disasters(left > 0, month, -unchecked_log(sizes), jnp.asarray(densities)[count])


def _approach(disasters: Disasters, origins: Array, months: int) -> Approach:
    start = jnp.concatenate([jnp.zeros_like(disasters.month[:1]), disasters.month[:-1]])
    at_once = np.where(np.arange(len(start)) == 0, TUNE["first"], TUNE["later"])[:, None]
    length = disasters.month - start
    origin = start + (jnp.maximum(origins - at_once, 0) / (1 - at_once) * length).astype(int)

    past = np.tri(months) @ by_month(disasters, jnp.ones(start.shape), months)
    ahead = past[-1] - past
    # One lookup fetches the three months of each next disaster, packed in an integer.
    packed = jnp.take_along_axis(start | origin << 8 | disasters.month << 16, past.astype(int), axis=0, mode="clip")
    start, origin, end = packed & 255, packed >> 8 & 255, packed >> 16
    now = np.arange(months)[:, None]
    at_once = jnp.where(past == 0, TUNE["first"], TUNE["later"])
    chance = at_once * (now == start) + (1 - at_once) / jnp.maximum(end - start, 1)
    waiting = ahead > 0
    return Approach(ahead, jnp.where(waiting, (end - now) * MONTH, 0.0), chance * waiting, waiting & (now >= origin))


def by_month(disasters: Disasters, amounts: Float[Array, "event path"], months: int) -> Float[Array, "month path"]:
    """The total of `amounts` over each month's disasters."""
    paths = amounts.shape[1]
    amounts = jnp.where(disasters.happens, amounts, 0.0)
    return jnp.zeros((months, paths)).at[disasters.month, np.arange(paths)].add(amounts, mode="promise_in_bounds")


def _with_leading_components(noise: Array, scores: Array) -> Array:
    """`noise`, with the first principal components of its random walk replaced by `scores`."""
    basis = _principal_components(len(noise), len(scores))
    return noise + basis.T @ (scores - basis @ noise)


@functools.cache
def _principal_components(steps: int, count: int) -> np.ndarray:
    angles = np.outer(np.arange(count) + 0.5, np.arange(steps) + 0.5) * np.pi / steps
    return np.sqrt(2 / steps) * np.cos(angles)
