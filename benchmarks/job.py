"""What a benchmark is.

A module in `jobs/` lists its benchmarks in `JOBS`. Peers run under another interpreter, which has no jaxprice, so at
its top a module imports only NumPy and this package, and each contender imports what it needs itself.
"""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

Contender = Callable[[], Callable[[], Any]]
"""Sets up, untimed, and returns the call to time. The call returns an array of results.

Ours passes its inputs as traced arguments. The harness waits for JAX to finish.
"""


@dataclasses.dataclass(frozen=True)
class Job:
    """One row of the results."""

    name: str
    description: str
    ours: Contender
    peers: Mapping[str, Contender] = dataclasses.field(default_factory=dict)
    """Run under the peers' interpreter. The ratio is to the fastest of these and of `baselines`."""
    baselines: Mapping[str, Contender] = dataclasses.field(default_factory=dict)
    """Rivals that need JAX or jaxprice, and so run under our interpreter."""
    truth: Callable[[], Any] | None = None
    """The right results, computed slowly under the peers' interpreter. Without it, rivals are compared with ours."""
    tolerance: float | None = None
    """The largest absolute error allowed. With `None`, results are not compared."""
    reach: float | None = None
    aim: float | None = None
    gradient: Contender | None = None
    """Our reverse-mode gradient, whose cost is reported in units of `ours`."""
    once: bool = False
    """For a job of minutes: time its first call alone."""
