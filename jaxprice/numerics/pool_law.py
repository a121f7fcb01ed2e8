"""Laws of sums of independent events: how many of them happen, and the total of unequal amounts.

Events run along the last axis, and every axis before it is a batch. The laws are polynomials in the
probabilities, and their derivatives are right at 0 and 1 too.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float

from jaxprice.numerics.count_transform import cases_at_once, law_change, mixed_law


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def binomial_law(probability: Float[Array, "*batch"], size: int) -> Float[Array, "*batch size+1"]:
    """The probabilities that 0, 1, ..., all of `size` equally likely events happen.

    >>> binomial_law(jnp.array(0.5), 2).round(12).tolist()
    [0.25, 0.5, 0.25]
    """
    count = np.arange(size + 1)
    log_ways = np.array([math.log(math.comb(size, k)) for k in range(size + 1)])
    p = probability[..., None]
    happen = jnp.where(count > 0, count * jnp.log(p), 0.0)
    fail = jnp.where(count < size, (size - count) * jnp.log1p(-p), 0.0)
    return jnp.exp(log_ways + happen + fail)


@binomial_law.defjvp
def _binomial_law_jvp(size: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (probability,), (change,) = primals, tangents
    if size == 0:
        return binomial_law(probability, 0), jnp.zeros((*probability.shape, 1))
    others = binomial_law(probability, size - 1)
    zero = jnp.zeros_like(others[..., :1])
    happens, fails = jnp.concatenate([zero, others], axis=-1), jnp.concatenate([others, zero], axis=-1)
    p = probability[..., None]
    return p * happens + (1 - p) * fails, size * (happens - fails) * change[..., None]


def count_law(probabilities: Float[Array, "*batch n"]) -> Float[Array, "*batch n+1"]:
    """The Poisson-binomial law: the probabilities that 0, 1, ..., all n events happen.

    These are the coefficients of Π (1 - p_i + p_i x). Only positive terms are added, so the far tail keeps its
    relative accuracy. Derivatives come from the Fourier transform, and are good to an absolute error.

    >>> count_law(jnp.array([0.5, 0.25])).tolist()
    [0.375, 0.5, 0.125]
    """
    *batch, size = probabilities.shape
    cases = math.prod(batch)
    chunks = _in_chunks(probabilities.reshape(cases, size).T, size)
    laws = jax.lax.map(jax.checkpoint(_recursion, prevent_cse=False), chunks)
    return jnp.swapaxes(laws, 1, 2).reshape(-1, size + 1)[:cases].reshape(*batch, size + 1)


def mixed_count_law(blocked: Float[Array, "event block case"], weights: Float[Array, " case"], size: int) -> Array:
    """The mean of `count_law` over cases, with these `weights`, for `size` events laid out by `in_blocks`.

    It is several times faster, but each probability is only good to an absolute error of about 1e-15.

    >>> from jaxprice.numerics.count_transform import in_blocks
    >>> mixed_count_law(in_blocks(jnp.array([[0.5, 0.0], [0.5, 1.0]])), jnp.array([0.5, 0.5]), 2).round(12).tolist()
    [0.125, 0.75, 0.125]
    """
    total = weights.sum()
    if len(weights) <= cases_at_once(size):
        return mixed_law(blocked, weights, total, size)
    part = jax.checkpoint(lambda chunk: mixed_law(chunk[0], chunk[1], total, size), prevent_cse=False)
    return jax.lax.map(part, (_in_chunks(blocked, size), _in_chunks(weights, size))).sum(axis=0)


def _in_chunks(by_case: Array, size: int) -> Array:
    """The last axis in equal groups, padded with zeros, which run along a new first axis."""
    *rows, cases = by_case.shape
    chunks = max(-(-cases // cases_at_once(size)), 1)
    width = max(-(-cases // chunks), 1)
    padded = jnp.pad(by_case, [(0, 0)] * len(rows) + [(0, chunks * width - cases)])
    return jnp.moveaxis(padded.reshape(*rows, chunks, width), -2, 0)


@jax.custom_jvp
def _recursion(probabilities: Float[Array, "n case"]) -> Float[Array, "n+1 case"]:
    def add_event(law: Array, p: Array) -> tuple[Array, None]:
        return jnp.concatenate([law[:1], (1 - p) * law[1:] + p * law[:-1]]), None

    size, cases = probabilities.shape
    return jax.lax.scan(add_event, jnp.zeros((size + 2, cases)).at[1].set(1.0), probabilities)[0][1:]


_recursion.defjvp(lambda primals, tangents: (_recursion(*primals), law_change(*primals, *tangents)))


def sum_law(
    probabilities: Float[Array, "*batch n"], amounts: Float[Array, " n"], steps: int | None = None
) -> tuple[Float[Array, " level"], Float[Array, "*batch level"]]:
    """Levels and weights with E f(total) = weights @ f(levels), where event i adds `amounts[i]` >= 0 to the total.

    The levels are a lattice with `steps` points to the mean amount (by default at least 4, and more for few events).
    The law is exact when every amount is on the lattice, as equal amounts are. Any other amount is shared among its
    four neighbours so as to keep its first three moments, which can leave small negative weights.

    >>> levels, weights = sum_law(jnp.array([0.5, 0.25]), jnp.array([1.0, 3.0]))
    >>> round(float(weights @ jnp.maximum(levels - 2, 0)), 12)
    0.375
    """
    size = amounts.shape[0]
    steps = steps or max(4, 12 * (100 // size))
    # An odd count keeps -1 out of the roots of unity, where a factor of the transform could vanish.
    points = (steps + 2) * size + 1 | 1
    mean = jnp.mean(amounts)
    unit = jnp.where(mean == 0, 1.0, mean) / steps
    transform = _transform_product(probabilities, _lattice_transform(amounts / unit, points) - 1)
    return unit * jnp.arange(points), jnp.fft.irfft(transform, points)


def _lattice_transform(position: Float[Array, " n"], points: int) -> Complex[Array, "n frequency"]:
    """The discrete Fourier transform of a unit mass at each `position`, shared by Lagrange's weights."""
    below = jnp.floor(position)
    f = position - below
    cubic = [-f * (f - 1) * (f - 2) / 6, (f * f - 1) * (f - 2) / 2, -f * (f + 1) * (f - 2) / 2, f * (f * f - 1) / 6]
    linear = [0 * f, 1 - f, f, 0 * f]
    shares = jnp.where(below >= 1, jnp.stack(cubic), jnp.stack(linear)).T
    roots = np.exp(-2j * np.pi * np.arange(points) / points)
    frequency = np.arange(points // 2 + 1)
    shift = jnp.asarray(roots)[below.astype(int)[:, None] * frequency % points]
    return shift * (shares @ roots[np.arange(-1, 3)[:, None] * frequency % points])


@jax.custom_jvp
def _transform_product(p: Float[Array, "*batch n"], jump: Complex[Array, "n f"]) -> Complex[Array, "*batch f"]:
    """Π_i (1 + p_i jump_i). Its derivative divides each factor out, so that reverse mode stores no partial product."""

    def multiply(product: Array, event: tuple[Array, Array]) -> tuple[Array, None]:
        return product * (1 + event[0][..., None] * event[1]), None

    one = jnp.ones((*p.shape[:-1], jump.shape[1]), dtype=complex)
    return jax.lax.scan(multiply, one, (jnp.moveaxis(p, -1, 0), jump), unroll=4)[0]


@_transform_product.defjvp
def _transform_product_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    @jax.checkpoint
    def relative_change(p: Array, jump: Array, dp: Array, djump: Array) -> Array:
        factor = 1 + p[..., None] * jump
        inverse = jnp.conj(factor) / (factor.real**2 + factor.imag**2)
        return (dp[..., None] * jump + p[..., None] * djump) * inverse

    (p, jump), (dp, djump) = primals, tangents
    product = _transform_product(p, jump)
    events = (jnp.moveaxis(p, -1, 0), jump, jnp.moveaxis(dp, -1, 0), djump)
    total = jax.lax.scan(lambda total, event: (total + relative_change(*event), None), jnp.zeros_like(product), events)
    return product, product * total[0]
