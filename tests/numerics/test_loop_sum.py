import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxprice.numerics.loop_sum import loop_sum


def term(i, args):
    return jnp.sin(args["x"] * (i + 1)) * args["x"][::-1] * args["scale"]


def looped(x, count):
    return loop_sum(term, count, {"x": x, "scale": 2.0}, like=x)


def unrolled(x, count):
    return sum(term(i, {"x": x, "scale": 2.0}) for i in range(count))


@pytest.mark.parametrize(
    "transform",
    [lambda f: f, jax.jacfwd, jax.jacrev, jax.hessian, lambda f: jax.jacrev(jax.jacrev(f))],
    ids=["value", "forward", "reverse", "forward over reverse", "reverse over reverse"],
)
def test_agrees_with_an_unrolled_sum_under_vmap(transform):
    x = np.array([[0.3, 0.7], [1.1, -0.2], [0.0, 2.0]])
    got = jax.jit(jax.vmap(transform(looped), (0, None)))(x, 3)
    np.testing.assert_allclose(got, jax.jit(jax.vmap(transform(lambda x: unrolled(x, 3))))(x), atol=1e-13)
