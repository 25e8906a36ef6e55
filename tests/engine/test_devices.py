"""Virtual devices, and real processes on loopback."""

import contextlib
import os
import socket
import subprocess
import sys
import time

import pytest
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


def test_devices_and_processes_equal_one_process(tmp_path, monkeypatch, optimized):
    """Without its optimizations, LLVM may round one kernel differently in two programs."""
    monkeypatch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", "0")
    monkeypatch.delenv("XLA_FLAGS", raising=False)
    expected = mo.run_batch(mo.problems.get("zdt1"), range(7), **OPTIONS)
    python("-c", BATCH, tmp_path / "devices.npz", env=os.environ | {"JAX_NUM_CPU_DEVICES": "4"})
    coordinator = f"127.0.0.1:{free_port()}"
    assert end([start("-c", BATCH, tmp_path / f"{i}.npz", coordinator, i) for i in range(2)]) == [
        0,
        0,
    ]
    for name in ("devices", "0", "1"):
        assert_same(mo.Result.load(tmp_path / f"{name}.npz"), expected)


@pytest.mark.release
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


PLACED = """
import jax, numpy as np, mogndo_jax as mo
from jax.sharding import AxisType, NamedSharding, PartitionSpec
from support import BOX, assert_same, line

def tilted(x, slopes):
    return x[0], 1 - slopes.mean() * x[0] + x[1]

def run(slopes, key=0, **more):
    return mo.run(tilted, key, bounds=BOX, args=slopes, **options | more)

options, slopes = {"algorithm": "mogndo", "evaluations": 300}, np.float32([0.5, 1.5])
expected, second = run(slopes), jax.devices()[1]
rows = np.stack([slopes, slopes])
for kind in (AxisType.Auto, AxisType.Explicit):
    mesh = jax.make_mesh((2,), ("data",), (kind,))
    for place in (second, NamedSharding(mesh, PartitionSpec("data"))):
        placed = jax.device_put(slopes, place)
        assert_same(run(placed, jax.device_put(jax.random.key(0), second)), expected)
        assert_same(mo.run(mo.Problem(tilted, BOX, args=placed), 0, **options), expected)
        assert_same(mo.run(lambda x: tilted(x, placed), 0, bounds=BOX, **options), expected)
        with jax.set_mesh(mesh):
            assert_same(run(placed), expected)
            for layout in ("threads", "devices"):
                batch = mo.run_batch(tilted, [0, 0], bounds=BOX, layout=layout,
                                     batch_args=jax.device_put(rows, place), **options)
                assert_same(batch[1], expected)
            assert mo.run(line, 0, bounds=BOX, traceable=False, **options).evaluations == 300
"""
BESIDE = """
import jax, numpy as np, mogndo_jax as mo
from support import BOX, line

def function(x):
    assert jax.numpy.zeros(1).device == accelerator  # the user's own work stays where it was
    used.update(array.device for array in jax.live_arrays())
    return line(x)

def untouched(x):
    return x[0], float(jax._src.xla_bridge.backends_are_initialized())

host, accelerator = jax.devices()
jax.config.update("jax_default_device", accelerator)
used, options = set(), {"algorithm": "mogndo", "evaluations": 300}
assert not mo.run(function, 0, bounds=BOX, traceable=False, **options).failures
optimizer = mo.Optimizer(BOX, 0, **options)
while not optimizer.done:
    optimizer.tell([function(x) for x in optimizer.ask()])
assert used == {host}, used
assert not mo.run(untouched, 0, bounds=BOX, traceable=False, workers=1, **options).f[:, 1].any()
"""
SENT_ONCE = """
import jax, numpy as np, pytest, seams, mogndo_jax as mo
from support import BOX, assert_same

def plant(x, args):
    return (x[0], 1 - args["own"].mean() * x[0] + args["table"].mean() * x[1]), x[0]

def large(tree):
    return [leaf for leaf in jax.tree.leaves(tree) if np.size(leaf) >= SIZE]

def put(tree, *arguments, real=jax.device_put):
    sent.extend(leaf.size for leaf in large(tree))
    return real(tree, *arguments)

def called(arguments, outputs, is_the_function):
    for leaf in large(arguments):  # anything else would be sent with this call
        assert isinstance(leaf, jax.Array) and len(leaf.devices()) == 2

SIZE, sent = 10_000, []
rows = np.float32(np.linspace(1, 2, 4)[:, None] + np.zeros(SIZE))
problem = mo.Problem(plant, BOX, has_aux=True, args={"own": rows[0], "table": rows[1]})
options = {"algorithm": "mogndo", "evaluations": 500, "batch_args": {"own": rows}, "grid": True}
expected = mo.run_batch(problem, range(3), layout="threads", **options)
jax.device_put = put
seams.after_each_program(pytest.MonkeyPatch(), called)
assert_same(mo.run_batch(problem, range(3), chunk_size=6, **options), expected)
assert sum(sent) == 5 * SIZE, sent  # the table, and the four rows
sent.clear()
wide = mo.run_batch(problem, range(4), layout="vmap", **options | {"grid": False})
np.testing.assert_allclose(wide.f[1], expected.f[1, 1], atol=1e-5)
assert sum(sent) == 5 * SIZE, sent
"""
CHOSEN = """
import jax, pytest, seams, mogndo_jax as mo
from support import BOX, assert_same, line

def called(arguments, outputs, is_the_function):
    used.update((is_the_function, *leaf.devices()) for leaf in jax.tree.leaves(outputs))

host, accelerator = jax.devices()
used, patch = set(), pytest.MonkeyPatch()
seams.after_each_program(patch, called)
options = {"bounds": BOX, "algorithm": "mogndo", "evaluations": 300}
jax.default_backend = lambda: "gpu"
with jax.default_device(accelerator):
    assert not seams.takes_a_gpus_ways()
    mo.run_batch(line, range(4), layout="devices", **options)
assert used == {(False, accelerator), (True, accelerator)}, used

options |= {"algorithm": "surrogate", "evaluations": 12}
expected = mo.run(line, 0, **options)
used.clear()
seams.pretend_a_gpu(patch, accelerator)
with jax.default_device(accelerator):
    assert_same(mo.run(line, 0, **options), expected)
    assert_same(mo.run_batch(line, range(2), **options)[0], expected)
assert used == {(False, host), (True, accelerator)}, used
"""
FORKED = """
import multiprocessing, mogndo_jax as mo
from support import BOX, line

def task(options):
    try:
        result = mo.run(line, 0, bounds=BOX, algorithm="mogndo", evaluations=100, **options)
        return int(result.status)
    except (RuntimeError, ValueError) as error:
        return error

def in_a_pool(**options):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        print(pool.apply_async(task, [options]).get(200))

in_a_pool()
in_a_pool(traceable=False, workers=1)
task({})
in_a_pool()
"""


@pytest.mark.release
@pytest.mark.parametrize(
    "script", [PLACED, BESIDE, SENT_ONCE, CHOSEN], ids=["placed", "python", "sent-once", "chosen"]
)
def test_two_devices(script):
    """The second stands in for an accelerator. The scripts hold the assertions."""
    assert python("-c", script, env=os.environ | {"JAX_NUM_CPU_DEVICES": "2"}) == ""


@pytest.mark.release
def test_forks_and_daemons_name_their_cause():
    fresh, daemon, forked = python("-c", FORKED).splitlines()
    assert fresh == "0" and "daemon process" in daemon and "get_context('spawn')" in forked
