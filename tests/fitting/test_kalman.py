import jax.numpy as jnp
import numpy as np
from scipy import linalg, optimize, stats

from jaxprice.fitting.kalman import Gaussian, StateSpace, extended_filter, linearised, smooth


def test_a_linear_model_with_gaps_matches_the_joint_normal_law():
    rng = np.random.default_rng(0)
    dates, slope, loading = 6, np.array([[0.8, 0.1], [1.0, 0.0]]), rng.normal(size=(3, 2))
    shocks, start = np.diag([0.5, 0.0]), Gaussian(np.array([1.0, -1.0]), np.diag([2.0, 0.0]))
    observed, deviation = rng.normal(size=(dates, 3)), rng.uniform(0.2, 1, (dates, 3))
    observed[1, 0] = observed[3] = np.nan
    system = StateSpace(
        start, lambda x, _: Gaussian(slope @ x, shocks), lambda x, _: linearised(lambda s: loading @ s, x)
    )
    filtered = extended_filter(system, observed, deviation)

    power = np.linalg.matrix_power
    paths = np.block([[power(slope, max(t - s, 0)) * (s <= t) for s in range(dates + 1)] for t in range(1, dates + 1)])
    mean = paths[:, :2] @ start.mean
    covariance = paths @ linalg.block_diag(start.covariance, *[shocks] * dates) @ paths.T
    seen = ~np.isnan(observed.ravel())
    view, values = np.kron(np.eye(dates), loading)[seen], observed.ravel()[seen]
    total = view @ covariance @ view.T + np.diag(deviation.ravel()[seen] ** 2)
    gain = covariance @ view.T @ np.linalg.inv(total)
    np.testing.assert_allclose(
        filtered.log_likelihood.sum(), stats.multivariate_normal(view @ mean, total).logpdf(values)
    )
    smoothed = smooth(filtered)
    np.testing.assert_allclose(smoothed.mean.ravel(), mean + gain @ (values - view @ mean))
    variances = np.diagonal(smoothed.covariance, axis1=1, axis2=2).ravel()
    np.testing.assert_allclose(variances, np.diag(covariance - gain @ view @ covariance))


def test_iterating_finds_the_posterior_mode_and_the_floor_holds():
    start = Gaussian(np.ones(1), np.eye(1))
    system = StateSpace(start, lambda x, _: Gaussian(x, np.zeros((1, 1))), lambda x, _: linearised(jnp.exp, x), 0.0)
    filtered = extended_filter(system, np.array([[9.0], [-500.0]]), np.full((2, 1), 0.5), iterations=12)
    mode = optimize.brentq(lambda x: x - 1 + 4 * (np.exp(x) - 9) * np.exp(x), 1, 3)
    np.testing.assert_allclose(filtered.updated.mean[:, 0], [mode, 0], atol=1e-9)
