"""One Fourier engine for every model that offers a transform of its log return.

With φ(z) = E[(S_T / F)^z] under the forward measure and k = log(K/F), Lewis's formula is

    E[min(S_T, K)] / F = exp(k/2) / π · Re ∫₀^∞ exp(-iuk) φ(1/2 + iu) / (u² + 1/4) du.

Every model has moments on that line. The integral is taken in sweeps of a few Filon panels whose widths grow
geometrically, so the nodes follow the transform and never the strikes. The first sweep depends on the maturity alone,
and is usually the only one. More follow where the transform decays slowly or ripples, as it does under jumps of
nearly fixed size.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import custom_vmap
from jaxtyping import Float

from jaxprice.numerics import filon
from jaxprice.numerics.elementary import complex_exp, squared_modulus, unchecked_log

_PANELS = 8
_SWEEPS = 96
_SPARE_SWEEPS = 4
"""The last sweeps take the widest panels, so that the integral always ends."""
_OFFSET = 0.35
"""Panels are equal in log(u + _OFFSET)."""
_FIRST_REACH = 400.0
"""The first sweep ends at u = _FIRST_REACH / √T."""
_WIDEST = 1.3
_PANEL_TOLERANCE = 1e-9
_TAIL_TOLERANCE = 3e-11
_FARTHEST_STRIKE = 3.0
"""The |k| at which errors are estimated."""
_ROWS = 256


class Inversion(NamedTuple):
    """What the transform gives at each maturity."""

    capped: Float[Array, "t k"]
    """E[min(S_T, K)] / F."""
    log_forward: Float[Array, " t"]
    """log(F / S)."""
    log_discount: Float[Array, " t"]
    error: Float[Array, " t"]
    """An estimate of the error of `capped` at the money. It grows as exp(k/2)."""


class _Progress(NamedTuple):
    """Where the integration of each maturity stands. It has no derivative and is shared by a whole `vmap`."""

    position: Array
    width: Array
    reach: Array
    """How far the transform has been seen to matter."""
    forced: Array
    """Whether panels must be accepted as they are, to finish in the sweeps that remain."""
    sweeps: Array


def invert(model: Any, maturity: Float[Array, " t"], log_strike: Float[Array, "t k"], *, over_spot: bool) -> Inversion:
    """Invert the transform at positive maturities. `log_strike` is log(K/S) if `over_spot`, and otherwise log(K/F)."""
    rows = maturity.shape[0]
    if rows <= _ROWS:
        return _invert(model, maturity, log_strike, over_spot)
    rounds = -(-rows // _ROWS)
    index = np.minimum(np.arange(rounds * -(-rows // rounds)), rows - 1).reshape(rounds, -1)
    chunk = jax.checkpoint(lambda part: _invert(model, part[0], part[1], over_spot), prevent_cse=False)
    chunks = jax.lax.map(chunk, (maturity[index], log_strike[index]))
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:rows], chunks)


def _invert(model: Any, maturity: Array, log_strike: Array, over_spot: bool) -> Inversion:
    time = jnp.clip(jnp.nan_to_num(jax.lax.stop_gradient(maturity), nan=1.0), 1e-12, 4.0)
    width = jnp.minimum((math.log(_FIRST_REACH / _OFFSET) - 0.5 * unchecked_log(time)) / _PANELS, _WIDEST)
    zero = jnp.zeros_like(time)
    start = _Progress(zero, width, zero, jnp.zeros(time.shape, bool), jnp.zeros((), int))
    progress, first = _sweep(model, maturity, log_strike, start, over_spot)

    def advance(state: tuple[_Progress, Array, Array]) -> tuple[_Progress, Array, Array]:
        progress, more = _sweep(model, maturity, log_strike, state[0], over_spot)
        return progress, state[1] + more.capped, state[2] + more.error

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def step(state: tuple[_Progress, Array, Array], _: None) -> tuple[tuple[_Progress, Array, Array], None]:
        return jax.lax.cond(_unfinished(state[0]), advance, lambda state: state, state), None

    # A scan, since reverse mode cannot cross a while loop. It is skipped whole when one sweep is enough.
    @functools.partial(jax.checkpoint, prevent_cse=False)
    def finish(state: tuple[_Progress, Array, Array]) -> tuple[Array, Array]:
        return jax.lax.scan(step, state, length=_SWEEPS - 1)[0][1:]

    state = (progress, first.capped, first.error)
    integral, error = jax.lax.cond(_unfinished(progress), finish, lambda state: state[1:], state)
    log_moneyness = log_strike - first.log_forward[:, None] if over_spot else log_strike
    return first._replace(capped=integral * jnp.exp(0.5 * log_moneyness), error=error)


def _unfinished(progress: _Progress) -> Array:
    return _batch_maximum(jnp.any(progress.position < progress.reach))


@functools.partial(jax.jit, static_argnames="over_spot")
def _sweep(
    model: Any, maturity: Array, log_strike: Array, progress: _Progress, over_spot: bool
) -> tuple[_Progress, Inversion]:
    """Lay panels from the present position, and integrate over them up to the first that is too coarse."""
    rows = maturity.shape[0]
    growth = jnp.exp(progress.width[:, None] * np.arange(_PANELS + 1))
    edges = (progress.position[:, None] + _OFFSET) * growth - _OFFSET
    centre, half = 0.5 * (edges[:, 1:] + edges[:, :-1]), 0.5 * (edges[:, 1:] - edges[:, :-1])
    offset = half[..., None] * filon.NODES
    u = centre[..., None] + offset

    real = np.broadcast_to(np.append(np.full(u[0].size, 0.5), [0.0, 1.0]), (rows, u[0].size + 2))
    z = jax.lax.complex(real, jnp.pad(u.reshape(rows, -1), ((0, 0), (0, 2))))
    logs = model.log_return_transform(z, maturity[:, None])
    log_discount, log_forward = logs[:, -2].real, logs[:, -1].real - logs[:, -2].real
    logs = logs[:, :-2].reshape(u.shape)
    size = logs.real - (log_discount + 0.5 * log_forward)[:, None, None]
    phase = logs.imag if over_spot else logs.imag - u * log_forward[:, None, None]

    carrier = _phase_slope(jax.lax.stop_gradient(phase), half)
    transform = complex_exp(jax.lax.complex(size, phase - carrier[..., None] * offset))
    coefficients = filon.expand(transform * (1 / (math.pi * (u * u + 0.25))))

    seen, fixed = jax.lax.stop_gradient((transform, coefficients))
    errors = half * filon.expansion_error(fixed, _FARTHEST_STRIKE * half)
    # If |φ| falls from here on, the rest of the integral is at most |φ| / (π u).
    matters = squared_modulus(seen) > (math.pi * _TAIL_TOLERANCE * u) ** 2
    reach = 1.25 * jnp.max(jnp.where(matters, u, 0.0), axis=(1, 2))
    accepted, following = _plan(progress, *_batch_maximum((jnp.where(errors > 0, errors, 0.0), reach)))

    integral = filon.fourier_sum(coefficients * accepted[..., None, None], centre, half, carrier, log_strike)
    return following, Inversion(integral, log_forward, log_discount, jnp.sum(errors * accepted, axis=1))


def _phase_slope(phase: Array, half: Array) -> Array:
    """The transform's own frequency on each panel, which is integrated exactly. The phase may be on any branch."""
    secant = (phase[..., -1] - phase[..., 0]) / (filon.NODES[-1] - filon.NODES[0])
    gap = filon.NODES[1] - filon.NODES[0]
    surprise = phase[..., 1] - phase[..., 0] - secant * gap
    surprise -= 2 * math.pi * jnp.floor(surprise / (2 * math.pi) + 0.5)
    return (secant + surprise / gap) / half


def _plan(progress: _Progress, errors: Array, reach: Array) -> tuple[Array, _Progress]:
    """Which panels to accept, and where and how finely to sweep next."""
    index = np.arange(_PANELS)
    active = (progress.position < progress.reach) | (progress.sweeps == 0)
    coarse = (errors > _PANEL_TOLERANCE) & ~progress.forced[:, None]
    count = jnp.where(active, jnp.min(jnp.where(coarse, index, _PANELS), axis=1), 0)
    position = (progress.position + _OFFSET) * jnp.exp(progress.width * count) - _OFFSET
    reach = jnp.where(active, jnp.maximum(progress.reach, reach), 0.0)

    worst = jnp.max(errors, axis=1) + 1e-30
    wanted = progress.width * jnp.clip(0.8 * jnp.exp(unchecked_log(_PANEL_TOLERANCE / worst) / 12), 0.3, 2.0)
    remaining = _SWEEPS - _SPARE_SWEEPS - 1 - progress.sweeps
    needed = unchecked_log((reach + _OFFSET) / (position + _OFFSET)) / (_PANELS * jnp.maximum(remaining, 1))
    needed = jnp.where(remaining > 0, needed, 2 * _WIDEST)
    width = jnp.minimum(jnp.maximum(wanted, needed), _WIDEST)
    following = _Progress(position, width, reach, wanted <= needed, progress.sweeps + 1)
    return (index < count[:, None]).astype(float), following


@custom_vmap
def _batch_maximum(tree: Any) -> Any:
    """The identity, but under `vmap` the maximum over the batch.

    So a batch shares its nodes: work that depends on parameters alone stays unbatched when only the state varies, and
    `cond` still skips what no member needs.
    """
    return tree


@_batch_maximum.def_vmap
def _(size: int, batched: list[Any], tree: Any) -> tuple[Any, Any]:
    reduced = jax.tree.map(lambda leaf, has_axis: leaf.max(axis=0) if has_axis else leaf, tree, batched[0])
    return _batch_maximum(reduced), jax.tree.map(lambda _: False, reduced)
