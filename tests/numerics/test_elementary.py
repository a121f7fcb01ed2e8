import jax
import numpy as np
import pytest
import scipy.special

from jaxprice.numerics import elementary

RANDOM = np.random.default_rng(0)
POINTS = 10 ** RANDOM.uniform(-12, 2.5, 4000) * np.exp(2j * np.pi * RANDOM.random(4000))


def test_sincos():
    x = np.concatenate([POINTS.real, 1e5 * POINTS.imag])
    np.testing.assert_allclose(jax.jit(elementary.sincos)(x), (np.sin(x), np.cos(x)), rtol=0, atol=5e-16)


def test_log():
    x = np.concatenate([np.geomspace(1e-300, 1e300, 1000), 1 + np.abs(POINTS)])
    np.testing.assert_allclose(jax.jit(elementary.unchecked_log)(x), np.log(x), rtol=6e-16)


@pytest.mark.parametrize(
    ("ours", "theirs", "slope"),
    [
        (elementary.complex_exp, np.exp, np.exp),
        (elementary.complex_expm1, scipy.special.expm1, np.exp),
        (elementary.complex_log1p, scipy.special.log1p, lambda z: 1 / (1 + z)),
        (elementary.complex_sqrt, np.sqrt, lambda z: 0.5 / np.sqrt(z)),
        (elementary.reciprocal, np.reciprocal, lambda z: -1 / z**2),
    ],
)
def test_complex_functions_and_their_slopes(ours, theirs, slope):
    value, tangent = jax.jit(lambda z: jax.jvp(ours, (z,), (np.ones_like(POINTS),)))(POINTS)
    np.testing.assert_allclose(value, theirs(POINTS), rtol=4e-15)
    np.testing.assert_allclose(tangent, slope(POINTS), rtol=4e-15, atol=1e-15)
