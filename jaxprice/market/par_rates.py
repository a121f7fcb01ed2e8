"""Zero rates from the par rates of swaps and bonds."""

import math

import numpy as np


def zero_rates_from_par(maturities: np.ndarray, coupons: np.ndarray, frequency: int) -> np.ndarray:
    """Continuously compounded zero rates (curves, n) at increasing `maturities` (n,), from par `coupons` (curves, n).

    A contract pays `frequency` times a year, counted back from its maturity, so that its first period may be short,
    and is worth par: 1 = c sum_i (t_i - t_{i-1}) D(t_i) + D(T). Forward rates are flat between maturities.

    >>> zero_rates_from_par(np.array([1.0, 5.0]), np.array([[0.05, 0.05]]), 1).round(6)
    array([[0.04879, 0.04879]])
    """
    knots = np.concatenate([[0.0], maturities])
    decay = np.zeros((len(coupons), len(knots)))
    for n, maturity in enumerate(maturities, 1):
        times = maturity - np.arange(math.ceil(maturity * frequency - 1e-9))[::-1] / frequency
        flows = coupons[:, n - 1, None] * np.diff(times, prepend=0.0)
        flows[:, -1] += 1
        shares = np.array([np.interp(times, knots[: n + 1], unit) for unit in np.eye(n + 1)])
        settled = decay[:, :n] @ shares[:n]
        last = coupons[:, n - 1] * maturity
        with np.errstate(all="ignore"):
            for _ in range(12):
                values = flows * np.exp(-settled - last[:, None] * shares[n])
                gap = values.sum(axis=1) - 1
                last = last + gap / (values @ shares[n])
        decay[:, n] = np.where(np.abs(gap) < 1e-10, last, np.nan)
    return decay[:, 1:] / maturities
