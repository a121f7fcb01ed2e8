import jax
import numpy as np
from scipy import special

import jaxprice  # noqa: F401
from jaxprice.numerics.gamma import log_gamma

POINTS = (np.array([1e-9, 0.03, 0.5, 1, 2.7, 12, 80])[:, None] + 1j * np.array([0, 1e-6, 0.4, -3, 15, 50])).ravel()


def test_matches_scipy_up_to_a_branch():
    np.testing.assert_allclose(np.exp(jax.jit(log_gamma)(POINTS) - special.loggamma(POINTS)), 1, rtol=3e-13)


def test_reverse_mode_gives_digamma_and_trigamma():
    slope = jax.grad(log_gamma, holomorphic=True)
    np.testing.assert_allclose(jax.jit(jax.vmap(slope))(POINTS), special.digamma(POINTS), rtol=1e-12)
    bend = jax.jit(jax.vmap(jax.grad(jax.grad(log_gamma))))(POINTS.real)
    np.testing.assert_allclose(bend, special.polygamma(1, POINTS.real), rtol=1e-12)
