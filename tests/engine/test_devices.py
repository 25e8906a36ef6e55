"""Virtual devices, and real processes on loopback."""

import contextlib
import os
import socket
import subprocess
import sys
import time

from support import assert_same, python

import mogndo_jax as mo

SLURM_PORTS = 61440
OPTIONS = {"algorithm": "mogndo", "evaluations": 1000}
BATCH = """
import sys, jax, mogndo_jax as mo
if len(sys.argv) > 2:
    address, number = sys.argv[2:]
    jax.distributed.initialize(address, 2, int(number), coordinator_bind_address=address)
assert jax.device_count() == (2 if len(sys.argv) > 2 else 4)
results = mo.run_batch(mo.problems.get("zdt1"), range(7), algorithm="mogndo", evaluations=1000)
results.save(sys.argv[1])
"""


def free_port():
    """One that JAX can derive from a SLURM job's number."""
    for port in range(SLURM_PORTS + os.getpid() % 4000, 2**16):
        with socket.socket() as listener, contextlib.suppress(OSError):
            listener.bind(("127.0.0.1", port))
            return port


def start(*arguments, **variables):
    return subprocess.Popen([sys.executable, *map(str, arguments)], env=os.environ | variables)


def end(processes):
    try:
        return [process.wait(200) for process in processes]
    finally:
        for process in processes:
            process.kill()


def test_devices_and_processes_equal_one_process(tmp_path):
    expected = mo.run_batch(mo.problems.get("zdt1"), range(7), **OPTIONS)
    python("-c", BATCH, tmp_path / "devices.npz", env=os.environ | {"JAX_NUM_CPU_DEVICES": "4"})
    coordinator = f"127.0.0.1:{free_port()}"
    assert end([start("-c", BATCH, tmp_path / f"{i}.npz", coordinator, i) for i in range(2)]) == [
        0,
        0,
    ]
    for name in ("devices", "0", "1"):
        assert_same(mo.Result.load(tmp_path / f"{name}.npz"), expected)


def test_study_resumes_after_one_process_is_killed(tmp_path):
    plan, out, port = tmp_path / "plan.toml", tmp_path / "out", free_port()
    plan.write_text(
        'problems = ["zdt1"]\nalgorithms = ["mogndo"]\nseeds = 16\nseeds_per_cell = 1\nhistory = 0'
    )
    command = "-m", "mogndo_jax", "study", plan, "--out", out
    slurm = {
        "JOB_ID": port - SLURM_PORTS,
        "STEP_NODELIST": "127.0.0.1",
        "NTASKS": 2,
        "PROCID": 1,
        "LOCALID": 0,
    }
    processes = [
        start(*command, "--coordinator", f"127.0.0.1:{port}", "--processes", 2, "--process-id", 0),
        start(*command, "--distributed", **{f"SLURM_{k}": str(v) for k, v in slurm.items()}),
    ]
    deadline = time.monotonic() + 200
    while (
        not list(out.glob("cells/*.npz"))
        and time.monotonic() < deadline
        and processes[1].poll() is None
    ):
        time.sleep(0.01)
    processes[1].kill()
    while (
        len(list(out.glob("cells/*.npz"))) < 8
        and time.monotonic() < deadline
        and processes[0].poll() is None
    ):
        time.sleep(0.1)
    processes[0].kill()  # it would wait for the other's heartbeat to time out
    end(processes)
    assert 0 < mo.study.load(out).missing <= 8
    resumed = mo.study.run(plan, out).result("zdt1", "mogndo")
    assert_same(resumed, mo.run_batch(mo.problems.get("zdt1"), range(16), algorithm="mogndo"))
