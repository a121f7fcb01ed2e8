import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

from jaxprice.numerics import sampling

KEY = np.uint64(7)
sobol = jax.jit(sampling.sobol)


def test_keys_are_the_outputs_of_splitmix64():
    published = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert sampling.derive(jnp.uint64(1234567), np.arange(3)).tolist() == published


def test_direction_numbers_give_scipys_points():
    gray = np.arange(1024) ^ np.arange(1024) >> 1
    chosen = (gray >> np.arange(32)[:, None] & 1).astype(np.uint32)
    digits = np.bitwise_xor.reduce(sampling._reversed_directions()[:, :, None] * chosen, axis=1)
    points = sum((digits >> bit & 1) * 0.5 ** (bit + 1) for bit in range(32))
    np.testing.assert_array_equal(points.T, stats.qmc.Sobol(sampling.SOBOL_DIMENSIONS, scramble=False).random(1024))


def test_scrambled_points_are_stratified_and_each_is_uniform():
    points = np.asarray(sobol(KEY, np.arange(256)))
    assert np.all(np.sort((256 * points).astype(int), axis=1) == np.arange(256))
    assert len(set(map(tuple, (16 * points[:2].T).astype(int)))) == 256
    across_keys = np.array([sobol(np.uint64(key), np.arange(256))[:, 5] for key in range(100)])
    assert stats.kstest(across_keys.ravel(), "uniform").pvalue > 0.01


def test_pseudo_random_numbers_have_their_laws_and_are_uncorrelated():
    keys = sampling.derive(jnp.uint64(KEY), np.arange(20_000))
    normals, uniforms = (
        np.asarray(jax.jit(f, static_argnums=1)(keys, 4)) for f in (sampling.normals, sampling.uniforms)
    )
    assert stats.kstest(normals.ravel(), "norm").pvalue > 0.01
    assert stats.kstest(uniforms.ravel(), "uniform").pvalue > 0.01
    assert np.abs(np.corrcoef([*normals, np.roll(normals[0], 1)]) - np.eye(5)).max() < 0.03
