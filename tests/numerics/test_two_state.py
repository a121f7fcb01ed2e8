import jax
import jax.numpy as jnp
import mpmath
import numpy as np

import jaxprice  # noqa: F401
from jaxprice.numerics.two_state import TwoState

CASES = np.array(
    [
        (0.1, -0.3, 0.4, 2.0),
        (0.1 + 2j, -0.3 - 1j, 0.4 + 0.1j, 2.0),
        (0.05, -0.2, 1e6, 3e6),
        (-0.05, 0.2, 1e-3, 1e6),
        (0.5, -9.0, 0.0, 0.0),
        (0.02, 0.02, 0.0, 0.0),
        (0.02, 0.03, 0.01, 0.005),
        (0.0, -1.0, 1.0, 0.0),
    ]
)


def exact(a, b, q, r):
    a, b, q, r = map(mpmath.mpmathify, (a, b, q, r))
    return mpmath.matrix([[a - q, q], [r, b - r]])


def test_every_entry_keeps_its_digits():
    log_scale, matrix = jax.jit(lambda m: m.exponential(3.0))(TwoState(*CASES.T))
    totals = jax.jit(lambda m: m.resolvent(0.7))(TwoState(*CASES.T))
    with mpmath.workdps(50):
        for case, got, total in zip(CASES, np.exp(log_scale)[:, None, None] * np.asarray(matrix), totals, strict=True):
            np.testing.assert_allclose(got, np.array(mpmath.expm(3 * exact(*case)).tolist(), complex), rtol=1e-13)
            solved = mpmath.lu_solve(0.7 * mpmath.eye(2) - exact(*case), mpmath.ones(2, 1))
            np.testing.assert_allclose(total, np.array(solved.tolist(), complex)[:, 0], rtol=1e-13)


def test_derivatives_are_right_where_the_eigenvalues_meet():
    def total(fields):
        log_scale, matrix = TwoState(*fields).exponential(2.0)
        return jnp.exp(log_scale) * matrix[0].sum()

    np.testing.assert_allclose(jax.jit(jax.grad(total))(np.zeros(4)), [2, 0, 0, 0], atol=1e-15)
