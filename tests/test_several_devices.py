"""A job on several virtual devices, and on two processes over loopback, gives the one-device result."""

import json
import os
import socket
import subprocess
import sys

import numpy as np
import pytest

pytestmark = pytest.mark.slow

JOB = """
model = "gaussian-copula"
quotes = "cds-average-firm"
free = ["rate"]
per_date = ["hazard"]
[bounds]
rate = [0.0, 0.05]
[select]
date = "2008-01-01:2009-06-30"
"""
PATHS = """
import jax, jaxprice as jp
model = jp.preset("disaster-credit").replace(paths=1024)
price = jax.jit(jax.value_and_grad(lambda barrier: jp.tranche_spread(model.replace(barrier=barrier), 0.03, 0.07, 1)))
assert ("shard_map" in str(price.trace(0.2).jaxpr)) == (jax.device_count() > 1)
print([float(x) for x in price(0.2)])
"""


def launch(*arguments, devices=1):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_PLATFORMS": "cpu"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([sys.executable, *map(str, arguments)], env=environment, text=True, **pipes)


def finish(*processes):
    try:
        outputs = [process.communicate(timeout=900) for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert not any(process.returncode for process in processes), outputs
    return [output for output, _ in outputs]


@pytest.fixture(scope="module")
def command(tmp_path_factory):
    path = tmp_path_factory.mktemp("job") / "job.toml"
    path.write_text(JOB)
    return "-m", "jaxprice", "calibrate", path, "--json"


def assert_same_fit(result, command, starts):
    alone = json.loads(finish(launch(*command, "--starts", starts))[0])
    assert alone["device"] == "cpu" and alone["converged"] and result["converged"]
    np.testing.assert_allclose(*([row["value"] for row in fit["parameters"]] for fit in (result, alone)), rtol=1e-7)


@pytest.mark.parametrize("starts", [5, 1], ids=["starts", "dates"])
def test_starts_and_dates_shard_over_virtual_devices(command, starts):
    result = json.loads(finish(launch(*command, "--starts", starts, devices=4))[0])
    assert result["device"] == "4 x cpu"
    assert_same_fit(result, command, starts)


def test_two_processes_run_one_job(command, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    flags = ("--starts", 5, "--out", tmp_path, "--coordinator", address, "--hosts", 2)
    first, second = finish(*(launch(*command, *flags, "--host-index", index) for index in (0, 1)))
    result = json.loads(first)
    assert result["device"] == "2 x cpu on 2 hosts" and not second.strip()
    assert (tmp_path / "report.html").exists()
    assert_same_fit(result, command, 5)


def test_paths_shard_over_virtual_devices():
    alone, shared = (json.loads(finish(launch("-c", PATHS, devices=devices))[0]) for devices in (1, 3))
    np.testing.assert_allclose(shared, alone, rtol=1e-9)
