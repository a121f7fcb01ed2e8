import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxprice.numerics.count_transform import in_blocks
from jaxprice.numerics.pool_law import binomial_law, count_law, mixed_count_law, sum_law


def by_convolution(probabilities, units=None):
    law = np.ones(1)
    for p, unit in zip(probabilities, np.ones(len(probabilities), int) if units is None else units, strict=True):
        law = np.convolve(law, np.r_[1 - p, np.zeros(unit - 1), p])
    return law


@pytest.mark.parametrize("size", [1, 11, 125])
def test_count_law_keeps_relative_accuracy_in_the_tail(size):
    p = np.random.default_rng(size).uniform(0, 0.1, (2, 3, size))
    np.testing.assert_allclose(jax.jit(count_law)(p), np.apply_along_axis(by_convolution, -1, p), rtol=1e-12)


def test_count_law_gradient_is_the_law_of_the_others():
    p = np.r_[0.0, 1.0, 0.5, np.random.default_rng(0).uniform(size=8)]
    payoff = np.sqrt(np.arange(12))
    want = [by_convolution(np.delete(p, i)) @ np.diff(payoff) for i in range(11)]
    np.testing.assert_allclose(jax.jit(jax.grad(lambda p: count_law(p) @ payoff))(p), want, rtol=1e-12)


@pytest.mark.parametrize("size", [3, pytest.param(300, marks=pytest.mark.slow)])
def test_mixed_law_and_its_gradient_match_convolution(size):
    rng = np.random.default_rng(size)
    p, weights, payoff = rng.uniform(size=(size, 20)) ** 3, rng.uniform(size=20), np.sqrt(np.arange(size + 1))
    value, (by_event, by_weight) = jax.jit(
        jax.value_and_grad(lambda p, weights: mixed_count_law(in_blocks(p), weights, size) @ payoff, (0, 1))
    )(p, weights)
    by_case, shares = payoff @ np.apply_along_axis(by_convolution, 0, p), weights / weights.sum()
    assert value == pytest.approx(by_case @ shares, rel=1e-12)
    np.testing.assert_allclose(by_weight, (by_case - value) / weights.sum(), atol=1e-12)
    others = np.apply_along_axis(by_convolution, 0, p[:-1])
    np.testing.assert_allclose(by_event[-1], np.diff(payoff) @ others * shares, atol=1e-12)


def test_binomial_law_and_its_derivatives_at_the_ends():
    p, count = jnp.array([0.0, 1e-9, 0.3, 1.0]), np.arange(41)
    np.testing.assert_allclose(binomial_law(p, 40), stats.binom.pmf(count, 40, p[:, None]), rtol=1e-11, atol=1e-300)
    slope = jax.grad(lambda p: binomial_law(p, 40) @ count**2)
    np.testing.assert_allclose(jax.jit(jax.vmap(slope))(p), 40 + 2 * 40 * 39 * p, rtol=1e-11)
    np.testing.assert_allclose(jax.jit(jax.vmap(jax.grad(slope)))(p), 2 * 40 * 39, rtol=1e-9)


def test_sum_law_is_exact_on_its_lattice():
    p, units = np.array([0.1, 0.5, 1.0, 0.0, 0.7]), np.array([2, 4, 6, 3, 5])
    levels, weights = jax.jit(sum_law, static_argnums=2)(p, 0.15 * units, 4)
    np.testing.assert_allclose(levels[:21], 0.15 * np.arange(21))
    np.testing.assert_allclose(weights, np.pad(by_convolution(p, units), (0, len(levels) - 21)), atol=1e-14)


@pytest.mark.slow
def test_sum_law_and_its_derivatives_match_enumeration():
    rng = np.random.default_rng(1)
    p, amounts = rng.uniform(0, 0.6, 8), rng.uniform(0.2, 1, 8)
    outcomes = np.array(list(itertools.product([0, 1], repeat=8)))

    def exact(x):
        return jnp.prod(jnp.where(outcomes, x[0], 1 - x[0]), axis=1) @ jnp.sin(outcomes @ x[1])

    def lattice(x):
        levels, weights = sum_law(x[0], x[1])
        return weights @ jnp.sin(levels)

    x = np.stack([p, amounts])
    for order, tolerance in [(lambda f: f, 1e-10), (jax.grad, 1e-7), (jax.hessian, 1e-4)]:
        np.testing.assert_allclose(jax.jit(order(lattice))(x), jax.jit(order(exact))(x), atol=tolerance)


def test_sum_law_prices_a_kink_in_a_large_pool():
    rng = np.random.default_rng(2)
    p, units = rng.uniform(0, 0.1, 125), rng.integers(40, 90, 125)
    law = by_convolution(p, units)
    levels, weights = jax.jit(sum_law)(p, units / 100)
    for strike in (2.0, 3.75, 7.5):
        want = law @ np.maximum(np.arange(len(law)) / 100 - strike, 0)
        assert weights @ np.maximum(levels - strike, 0) == pytest.approx(want, rel=3e-3)
