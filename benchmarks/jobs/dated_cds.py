"""10,000 ISDA bootstraps of eight tenors."""

from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.job import Job

TRADE_DATE, RATE, RECOVERY = "2024-11-19", 0.04, 0.4
TENORS = np.array([0.5, 1, 2, 3, 4, 5, 7, 10])
TOLERANCE = 1e-8


def spreads(count: int = 10_000) -> np.ndarray:
    """Five-year spreads from 20 to 600 bp, on curves from slightly inverted to steep."""
    rng = np.random.default_rng(0)
    level = np.exp(rng.uniform(np.log(0.002), np.log(0.06), (count, 1)))
    return level * (TENORS / 5) ** rng.uniform(-0.1, 0.3, (count, 1))


def ours() -> Callable[[], Any]:
    """The plain call, with its checks and its calendar work."""
    from jaxprice.pricing import isda

    quotes = spreads()
    return lambda: isda.bootstrap(TRADE_DATE, TENORS, quotes, recovery=RECOVERY, rate=RATE).hazard


def quantlib() -> Callable[[], Any]:
    """One curve and its helpers serve every name, so that only the quotes change, and each solve starts warm."""
    import QuantLib as ql

    today = ql.Settings.instance().evaluationDate = ql.DateParser.parseISO(TRADE_DATE)
    discount = ql.YieldTermStructureHandle(ql.FlatForward(today, RATE, ql.Actual365Fixed()))
    quotes = [ql.SimpleQuote(0.01) for _ in TENORS]
    dates = 0, ql.WeekendsOnly(), ql.Quarterly, ql.Following, ql.DateGeneration.CDS2015, ql.Actual360()
    terms = RECOVERY, discount, True, True, ql.Date(), ql.Actual360(True), True, ql.CreditDefaultSwap.ISDA
    helpers = [
        ql.SpreadCdsHelper(ql.QuoteHandle(quote), ql.Period(round(12 * years), ql.Months), *dates, *terms)
        for quote, years in zip(quotes, TENORS, strict=True)
    ]
    curve = ql.PiecewiseFlatHazardRate(today, helpers, ql.Actual365Fixed(), ql.IterativeBootstrap(TOLERANCE / 3))
    rows = spreads().tolist()

    def hazards(row: list[float]) -> list[float]:
        for quote, spread in zip(quotes, row, strict=True):
            quote.setValue(spread)
        return [hazard for _, hazard in curve.nodes()[1:]]

    return lambda: np.array([hazards(row) for row in rows])


JOBS = [
    Job(
        "isda-bootstrap",
        "10,000 ISDA bootstraps of 8 tenors",
        ours,
        peers={"QuantLib": quantlib},
        tolerance=TOLERANCE,
        reach=50,
        aim=200,
    )
]
