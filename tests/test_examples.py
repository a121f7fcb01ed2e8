"""The two studies in examples/, on invented series."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxprice as jp

EXAMPLES = Path(__file__).parents[1] / "examples"


def test_the_cat_study_takes_each_months_last_value():
    rng = np.random.default_rng(0)
    days = pd.bdate_range("2004-01-01", "2011-12-31")
    cat = pd.DataFrame(rng.uniform(size=(len(days), 3)), days, ["cat15_3y", "cat15_5y", "cat15_10y"])
    last = cat["cat15_10y"].resample("MS").last()
    returns, spread = 0.01 * last.shift(1) + rng.normal(0, 1e-5, len(last)), last * 0 + rng.uniform(size=len(last))
    tables = runpy.run_path(str(EXAMPLES / "cat_predicts_returns.py"))["study"](cat, "cat15_10y", returns, spread)
    assert tables["Small-sample bias at one month"].slope[0] == pytest.approx(0.12, rel=0.01)
    assert list(tables["Both"].index) == [3, 6, 12, 24]


@pytest.mark.slow
def test_the_vix_study_recovers_the_intensity():
    model, intensity = jp.preset("disaster-one-factor"), [0.002, 0.04]
    vix = [100 * float(jp.log_contract_vol(model.replace(intensity=x), 30 / 365)) for x in intensity]
    implied = runpy.run_path(str(EXAMPLES / "vix_disaster_probability.py"))["implied_probability"]
    np.testing.assert_allclose(implied(pd.Series(vix, pd.date_range("2020-01-01", periods=2))).intensity, intensity)
