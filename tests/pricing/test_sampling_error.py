import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxprice as jp
from jaxprice.pricing.sampling_error import standard_error


class Noisy(jp.Model):
    """Its one estimate is the mean of 100 normals of standard deviation `scale`."""

    scale: jax.Array = jp.parameter()
    replicate: jax.Array = jp.parameter(default=0.0)

    def resampled(self, index):
        return self.replace(replicate=index)


@jax.jit
def estimate(model, factor=1.0):
    key = jax.random.key(jax.lax.stop_gradient(model.replicate).astype(int))
    return factor * model.scale * jax.random.normal(key, (100,)).mean()


def test_the_error_is_the_known_one_for_any_tree_of_results():
    errors = standard_error(lambda m, k: {"a": estimate(m, k), "b": [1.0]}, Noisy(2.0), jnp.array([1, 3]), repeats=400)
    np.testing.assert_allclose(errors["a"], [0.2, 0.6], rtol=0.1)
    assert errors["b"] == [0]


def test_it_is_the_same_under_jit_and_serves_gradients():
    plain = standard_error(estimate, Noisy(2.0), factor=3.0)
    np.testing.assert_allclose(jax.jit(lambda m: standard_error(estimate, m, factor=3.0))(Noisy(2.0)), plain)
    np.testing.assert_allclose(standard_error(jax.grad(estimate), Noisy(2.0), 3.0).scale, plain / 2)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((estimate, jp.preset("heston")), {}, "Bates is not priced by simulation"),
        ((Noisy(1.0), estimate), {}, "must be a function of the model"),
        ((estimate, Noisy(1.0)), {"repeats": 1}, "repeats = 1 must be"),
        ((lambda m: "text", Noisy(1.0)), {}, "must return numbers"),
    ],
)
def test_misuse_is_explained(arguments, options, message):
    with pytest.raises(jp.InputError, match=message):
        standard_error(*arguments, **options)
