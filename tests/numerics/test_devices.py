import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxprice.numerics.devices import spread_map, spread_sum

ITEMS = np.linspace(0, 1, 7)


def term(item, scale):
    return jnp.sin(scale * item)


@pytest.mark.parametrize("chunk", [1, 3, 100])
def test_chunks_do_not_change_a_map(chunk):
    np.testing.assert_allclose(spread_map(term, ITEMS, 2.0, chunk=chunk), np.sin(2 * ITEMS))


def test_a_sum_and_its_gradient():
    value, slope = jax.value_and_grad(lambda scale: spread_sum(term, ITEMS, scale))(2.0)
    np.testing.assert_allclose([value, slope], [np.sin(2 * ITEMS).sum(), ITEMS @ np.cos(2 * ITEMS)])
