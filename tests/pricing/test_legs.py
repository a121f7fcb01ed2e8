import itertools

import numpy as np
import pytest
from scipy.integrate import quad

import jaxprice as jp
from tests.checks import assert_gradient_matches_bumps
from tests.toy import Decay

MATURITIES = [0.1, 1.0, 4.6, 10.0]


def test_cds_spread_agrees_with_integration_over_the_default_time():
    model = Decay(hazard=0.05)

    def value(t):
        return np.exp(-0.05 * t - 0.03 * np.expm1(-0.5 * t) / 0.5 - 0.05 * t)

    for maturity, spread in zip(MATURITIES, jp.cds_spread(model, MATURITIES), strict=True):
        ends = np.append(np.arange(0, maturity - 1e-9, 0.25), maturity)
        periods = list(itertools.pairwise(ends))
        accrued = sum(quad(lambda t, a=a: 0.05 * (t - a) * value(t), a, b)[0] for a, b in periods)
        annuity = accrued + sum((b - a) * value(b) for a, b in periods)
        assert spread == pytest.approx(0.6 * 0.05 * quad(value, 0, maturity)[0] / annuity, rel=1e-4)


def test_cds_gradient():
    assert_gradient_matches_bumps(lambda m: jp.cds_spread(m, MATURITIES), Decay(), ["hazard", "recovery", "long"])


def test_an_independent_names_credit_spread_is_its_hazard():
    np.testing.assert_allclose(jp.credit_spread(Decay(), MATURITIES), 0.02, rtol=1e-12)
