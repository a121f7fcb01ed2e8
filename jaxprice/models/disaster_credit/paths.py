"""Paths of what all firms share, month by month, each with its importance weight."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxprice.models.disaster.sizes import DisasterSize, EmpiricalSize
from jaxprice.models.disaster_credit.design import MONTH, TUNE, Disasters, Draws, by_month
from jaxprice.models.disaster_credit.dynamics import Dynamics, Factor
from jaxprice.numerics.elementary import horner, unchecked_log

# Keeps ratios finite where an intensity is exactly zero, and is far below any intensity that matters.
_TINY = 1e-12


class Paths(NamedTuple):
    """A batch of paths. Row t holds the value at the end of month t + 1, or during that month."""

    log_weight: Float[Array, " path"]
    log_value: Float[Array, "month path"]
    """The log growth since today of the value of a firm with no shocks of its own."""
    jumps: Float[Array, "month path"]
    """The expected number of a firm's own jumps in the month."""
    struck: Float[Array, "month path"]
    """1 if a disaster struck in the month, else 0."""
    interest: Float[Array, "month path"]
    """The short rate's integral over the month."""


def common_paths(dynamics: Dynamics, draws: Draws, months: int) -> Paths:
    """The first `months` of the paths that `draws` give. Weights are those of the whole span."""
    d, disasters = dynamics, draws.disasters
    span = len(draws.approach.ahead)
    ends, exposure, jumps, log_ratio = _intensities(d, draws)
    sizes, size_ratio = _sizes(d.size, disasters)
    at_events = jnp.take_along_axis(exposure, disasters.month, axis=0, mode="promise_in_bounds")
    events = jnp.where(disasters.happens, _log(d.frequency * at_events / MONTH + _TINY) + size_ratio, 0.0)
    log_weight = log_ratio + events.sum(axis=0) - d.frequency * (np.ones(span) @ exposure) - disasters.log_density

    growth = d.drift * MONTH + d.leverage * by_month(disasters, sizes, span)
    growth += d.common_volatility * np.sqrt(MONTH) * draws.shocks["consumption"]
    states = jnp.stack([end[:months].ravel() for end in ends])
    ratio = _log(d.ratio.weights @ jnp.exp(d.ratio.loadings @ states) / d.ratio.today).reshape(months, -1)
    struck = jnp.minimum(by_month(disasters, jnp.ones_like(sizes), span), 1)
    interest = d.calm_rate * MONTH + d.rate_slope * exposure
    log_value = np.tri(months) @ growth[:months] + ratio
    return Paths(log_weight, log_value, jumps[:months], struck[:months], interest[:months])


def _sizes(size: DisasterSize, disasters: Disasters) -> tuple[Array, Array]:
    """Each disaster's log size, and the log of its likelihood ratio. The fewer on a path, the deeper they are drawn."""
    stretch = 1 + TUNE["depth"] / jnp.maximum(disasters.happens.sum(axis=0), 1)
    if not isinstance(size, EmpiricalSize):
        depth = stretch * disasters.depth
        return size.quantile(jnp.exp(-depth)), disasters.depth - depth + jnp.log(stretch)
    # A list's quantiles jump as its probabilities move, so the pick is by rank and the probability is a weight.
    stretch += 0.5
    count = size.declines.size
    rank = (count * jnp.exp(-stretch * disasters.depth)).astype(int)
    chance = ((rank + 1) / count) ** (1 / stretch) - (rank / count) ** (1 / stretch)
    pick = jnp.argsort(-size.declines)[rank]
    weights = jnp.ones(count) if size.weights is None else size.weights
    return jnp.log1p(-size.declines)[pick], jnp.log((weights / weights.sum())[pick] / chance + _TINY)


def _intensities(d: Dynamics, draws: Draws) -> tuple[tuple[Array, ...], Array, Array, Array]:
    """(λ, ξ, χ) at each month's end, the integrals of λ and χ over it, and the log likelihood ratio of the path.

    A path that is to have disasters needs a high λ, or its weight would be near zero, and two changes of measure see
    to that. Before each disaster, λ's steps are size-biased from a random month on; the mixture over that month has
    the density `mixture`, which follows λ's own recursion. And the shocks to λ and ξ are shifted along the gradient
    of the log probability of the disasters still to come, taking ∫λ to be gamma distributed.
    """
    span, paths = draws.approach.ahead.shape
    left = (span - np.arange(span)) * MONTH
    reach, target_reach = (left * _mean_decay(f.reversion * left) for f in (d.intensity, d.target))
    cross = d.pull * reach * target_reach / 2
    scale = (d.intensity.volatility * reach) ** 2 / 3
    damping = d.frequency / jnp.sqrt(1 + d.frequency * scale)
    # Defaults come with falls in firm value, so all paths lean a little toward the states that lower it.
    lean = -TUNE.get("lean", 0.5) * np.sqrt(left / left[0])[:, None] * d.ratio.slopes
    step_intensity, step_target, step_jumps = map(_Step.of, (d.intensity, d.target, d.firm_jumps))

    def advance(carry: tuple[Array, ...], month: tuple) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        intensity, target, jumps, mixture, log_ratio = carry
        shocks, approach, reach, cross, floor, scale, damping, lean = month
        expected = reach * intensity + cross * target + floor + _TINY
        slope = jnp.maximum(approach.ahead - 1, 0) / (expected + approach.ahead * scale / 2) - damping
        feed = d.pull * approach.wait
        for_next = feed / (intensity + feed * (target + d.target.inflow * approach.wait / 2) + _TINY)

        mean, spread = step_target.moments(target, d.target.inflow)
        shift = mean * spread * (cross * slope + for_next + lean[1])
        new_target = mean * jnp.exp(spread * (shocks["target"] + shift - spread / 2))
        log_ratio -= shift * (shocks["target"] + shift / 2)

        mean, spread = step_intensity.moments(intensity, d.pull * (target + new_target) / 2)
        shift = mean * spread * (reach * slope + lean[0])
        shock = shocks["intensity"] + jnp.where(approach.biased, spread, 0.0)
        new_intensity = mean * jnp.exp(spread * (shock + shift - spread / 2))
        mixture = (mixture + approach.chance) * jnp.exp(spread * (shock - spread / 2))
        arrives = approach.wait == MONTH
        log_ratio -= shift * (shock + shift / 2) + _log(jnp.where(arrives, mixture, 1.0))

        mean, spread = step_jumps.moments(jumps, d.firm_jumps.inflow)
        new_jumps = mean * jnp.exp(spread * (shocks["firm_jumps"] - spread / 2))
        ends = new_intensity, new_target, new_jumps
        return (*ends, jnp.where(arrives, 0.0, mixture), log_ratio), ends

    today = [jnp.full(paths, factor.today) for factor in (d.intensity, d.target, d.firm_jumps)]
    floor = d.target.inflow * cross * target_reach / 3
    months = draws.shocks, draws.approach, reach, cross, floor, scale, damping, lean
    last, ends = jax.lax.scan(advance, (*today, jnp.zeros(paths), jnp.zeros(paths)), months)
    exposure, jumps = ((jnp.concatenate([today[i][None], ends[i][:-1]]) + ends[i]) * (MONTH / 2) for i in (0, 2))
    return ends, exposure, jumps, last[-1]


class _Step(NamedTuple):
    """A month's step of a square-root process, as a lognormal with its exact mean and variance.

    That is positive and smooth in every parameter, even where the Feller condition fails.
    """

    decay: Array
    length: Array
    volatility: Array

    @classmethod
    def of(cls, factor: Factor) -> "_Step":
        rate = factor.reversion * MONTH
        return cls(jnp.exp(-rate), MONTH * _mean_decay(rate), factor.volatility)

    def moments(self, value: Array, inflow: Array) -> tuple[Array, Array]:
        """The next value's mean, and the standard deviation of its log."""
        kept, added = value * self.decay, inflow * self.length
        mean = kept + added
        relative = self.length * (kept + added / 2 + _TINY) / (mean * mean + _TINY)
        excess = self.volatility**2 * relative
        small = excess < 1e-3
        safe = jnp.where(small, 1.0, excess)
        shrink = jnp.where(small, horner([1, -1 / 2, 1 / 3, -1 / 4, 1 / 5], excess), _log(1 + safe) / safe)
        return mean, self.volatility * jnp.sqrt(relative * shrink)


def _mean_decay(x: Array) -> Array:
    """(1 - exp(-x)) / x."""
    small = jnp.abs(x) < 1e-3
    safe = jnp.where(small, 1.0, x)
    return jnp.where(small, horner([1, -1 / 2, 1 / 6, -1 / 24, 1 / 120], x), -jnp.expm1(-safe) / safe)


@jax.custom_jvp
def _log(x: Array) -> Array:
    return unchecked_log(x)


_log.defjvps(lambda dx, _, x: dx / x)
