"""An orchard of 16 trees, which has 131,072 states. The paper stops at six, and no other library prices one."""

from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.job import Contender, Job

TREES = 16


def orchard() -> Any:
    """Trees from AA to CCC in equal steps of log intensity, each of whose disasters hastens the other regime."""
    import jaxprice as jp

    disaster = np.geomspace(1e-4, 0.367, TREES) * np.array([[0.3], [1.0]])
    fields = {"disaster_intensity": disaster, "recovery_intensity": disaster[::-1, ::-1] / 2, "feedback": 1.2}
    return jp.preset("orchard").replace(**fields)


def contender(price: str, arguments: tuple[Any, ...] = (), gradient: bool = False) -> Contender:
    def set_up() -> Callable[[], Any]:
        import jax

        import jaxprice as jp

        def total(model: Any) -> Any:
            return getattr(jp, price)(model, *arguments).sum()

        model, call = orchard(), jax.jit(jax.grad(total) if gradient else total)
        return lambda: call(model)

    return set_up


def job(name: str, what: str, price: str, *arguments: Any) -> Job:
    description = f"{what} in an orchard of {TREES} trees ({2 ** (TREES + 1):,} states)"
    return Job(name, description, contender(price, arguments), gradient=contender(price, arguments, gradient=True))


JOBS = [
    job("orchard", "the market's P/D", "price_dividend"),
    job("orchard-credit", "one tree's credit spreads at 1, 5 and 10 years", "credit_spread", [1, 5, 10], 8),
]
