"""Time one contender, in a process of its own: `python -m benchmarks.measure MODULE JOB ROLE FILE`."""

import importlib
import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

_SECONDS = 2.0


def _timed(call: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    result = call()
    if "jax" in sys.modules:
        sys.modules["jax"].block_until_ready(result)
    return time.perf_counter() - began, result


def _peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def main(module: str, name: str, role: str, file: str) -> None:
    """Save the contender's results, first time, median warm time and peak memory."""
    (job,) = [job for job in importlib.import_module(module).JOBS if job.name == name]
    roles = {"ours": job.ours, "gradient": job.gradient, "truth": lambda: job.truth, **job.peers, **job.baselines}
    call = roles[role]()
    first, result = _timed(call)
    times: list[float] = []
    while not (job.once or role == "truth") and (sum(times) < _SECONDS or (len(times) < 3 and sum(times) < 20)):
        times.append(_timed(call)[0])
    compared = job.tolerance is not None and role != "gradient"
    device = sys.modules["jax"].devices()[0].device_kind if role == "ours" and "jax" in sys.modules else "cpu"
    values = np.asarray(result if compared else [], dtype=float)
    np.savez(file, values=values, first=first, warm=np.median(times or first), peak=_peak_bytes(), device=device)


if __name__ == "__main__":
    main(*sys.argv[1:])
