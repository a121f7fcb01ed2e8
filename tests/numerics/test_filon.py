import jax
import numpy as np

from jaxprice.numerics import filon

EDGES = np.array([[0.0, 1.0, 3.0, 7.0]])
CENTRE, HALF = (EDGES[:, 1:] + EDGES[:, :-1]) / 2, np.diff(EDGES) / 2
DECAY, CARRIER = 0.6 - 0.3j, 50.0
# More frequencies than one chunk holds, through the switch between the two forms and far past it.
FREQUENCY = CARRIER + np.concatenate([np.linspace(-5, 5, 6001), np.geomspace(5, 1e6, 100)])[None]


def integral(scale, frequency):
    u = CENTRE[..., None] + HALF[..., None] * filon.NODES
    values = scale * np.exp(-DECAY * u + 1j * CARRIER * CENTRE[..., None])
    return filon.fourier_sum(filon.expand(values), CENTRE, HALF, np.full((1, 3), CARRIER), frequency)


def test_is_exact_at_every_frequency_and_so_are_its_derivatives():
    @jax.jit
    def run(frequency):
        value, by_scale = jax.jvp(lambda scale: integral(scale, frequency), (1.0,), (1.0,))
        return value, by_scale, jax.grad(lambda k: integral(1.0, k).sum())(frequency)

    rate = DECAY + 1j * (FREQUENCY - CARRIER)
    want = (1 - np.exp(-7 * rate)) / rate
    value, by_scale, by_frequency = run(FREQUENCY)
    np.testing.assert_allclose(value, want.real, rtol=0, atol=1e-12)
    np.testing.assert_allclose(by_scale, want.real, rtol=0, atol=1e-12)
    np.testing.assert_allclose(by_frequency, (1j * (7 * np.exp(-7 * rate) - want) / rate).real, rtol=0, atol=1e-10)
