"""A user's own model, small enough to compile at once, with quotes for it."""

import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxprice as jp

TENORS = np.array([1.0, 2.0, 3.0, 5.0, 7.0, 10.0])


class Decay(jp.Model):
    """A short rate that decays from `short` to `long`, and a flat hazard."""

    long: float = jp.parameter("[0, 1]", default=0.05, search=(0.01, 0.1))
    speed: float = jp.parameter("(0, inf)", default=0.5, search=(0.1, 2.0))
    short: float = jp.parameter("[0, 1]", default=0.02, search=(0.0, 0.1), state=True)
    hazard: float = jp.parameter("[0, inf)", default=0.02)
    recovery: float = jp.parameter("[0, 1)", default=0.4)

    def conditions(self):
        return {"speed times long is below 0.1": self.speed * self.long < 0.1}

    def log_bond_price(self, maturity):
        return -self.long * maturity + (self.short - self.long) * jnp.expm1(-self.speed * maturity) / self.speed

    def survival_probability(self, maturity, name):
        return jnp.exp(-self.hazard * maturity)


def yields(long, speed, shorts):
    return (long - (np.reshape(shorts, (-1, 1)) - long) * np.expm1(-speed * TENORS) / (speed * TENORS)).ravel()


def yield_quotes(long=0.04, speed=0.8, shorts=(0.01, 0.03, 0.07), noise=0.0, seed=0):
    values = yields(long, speed, shorts)
    values = values + noise * np.random.default_rng(seed).standard_normal(len(values))
    dates = pd.date_range("2020-01-31", periods=len(shorts), freq="ME").repeat(len(TENORS))
    table = {
        "date": dates,
        "instrument": "zero_yield",
        "maturity": np.resize(TENORS, len(values)),
        "quote": 100 * values,
    }
    return jp.read_quotes(pd.DataFrame(table).assign(unit="%"))
