"""What must hold on a GPU, as far as a CPU can show it.

`scripts/gpu-check` compiles for one, and `scripts/on-gpu` runs this file on one.
"""

import os
import re
from decimal import Decimal

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import BOX, line, line_igd

import mogndo_jax as mo
from experiments.helpers.kernels import Program
from mogndo_jax._model.evaluation import OutputShapes
from mogndo_jax._pareto import dominance, fronts, pairs
from mogndo_jax._pareto.points import Points
from mogndo_jax._search.wall import sides_of

MATRIX = np.float32([[1, 0.3], [0.2, 1]])


@jax.custom_vjp
def mixed(x):
    return MATRIX @ x


mixed.defvjp(lambda x: (mixed(x), None), lambda _, slope: (MATRIX.T @ slope,))


def precisions(function):
    """Of the products in a program for a GPU."""
    text = jax.export.export(jax.jit(function), platforms=["cuda"])(np.arange(3)).mlir_module()
    products = [line for line in text.splitlines() if "dot_general %" in line]
    return {[*re.findall(r"precision = \[(\w+)", line), "DEFAULT"][0] for line in products}


def sweep(function, **options):
    options |= {"bounds": BOX, "algorithm": "mogndo", "evaluations": 300}
    return lambda keys: mo.run_batch(function, keys, **options)


@pytest.mark.release(but=["helper", "equalities"])
@pytest.mark.parametrize(
    "solve",
    [
        sweep(lambda x: jax.jit(jnp.matmul)(MATRIX, x)),
        sweep(lambda x: x @ MATRIX, vectorized=True),
        sweep(line, equalities=lambda x: jnp.einsum("ij,j", MATRIX, x)),
        sweep(line, cheap_constraints=lambda x: MATRIX @ x - 1),
        sweep(lambda x: (line(x), MATRIX @ x), has_aux=True),
        sweep(mixed, gradient=True),
    ],
    ids=["helper", "vectorized", "equalities", "cheap", "aux", "own-derivative"],
)
def test_a_users_products_are_in_full_precision(solve):
    assert precisions(solve) == {"HIGHEST"}


def test_a_user_may_ask_for_less_precision():
    assert precisions(sweep(lambda x: jnp.dot(MATRIX, x, precision="default"))) == {"DEFAULT"}
    with jax.default_matmul_precision("tensorfloat32"):
        assert precisions(sweep(lambda x: MATRIX @ x)) == {"HIGH"}


def test_workers_take_a_gpus_memory_only_as_they_need_it(monkeypatch):
    def settings(x):
        names = "XLA_PYTHON_CLIENT_PREALLOCATE", "TF_FORCE_GPU_ALLOW_GROWTH"
        return line(x), [os.environ[name] == "true" for name in names]

    monkeypatch.delenv("XLA_PYTHON_CLIENT_PREALLOCATE", raising=False)
    monkeypatch.setenv("TF_FORCE_GPU_ALLOW_GROWTH", "false")  # the user's own choice
    options = {"traceable": False, "has_aux": True, "algorithm": "mogndo", "evaluations": 100}
    result = mo.run(settings, 0, bounds=BOX, workers=1, **options)
    assert result.mask.any() and not np.any(result.aux)
    assert "XLA_PYTHON_CLIENT_PREALLOCATE" not in os.environ


def first_points(problem, size=100):
    algorithm = mo.MOGNDO(population_size=size)
    return np.asarray(jax.jit(lambda: algorithm.ask(0, algorithm.init(0, problem))[0])())


@pytest.mark.parametrize("float64", [False, True])
def test_a_stepped_variable_takes_the_nearest_floats_to_its_decimals(float64):
    rows = np.random.default_rng(0).integers([-(10**6), 1, 0], [10**6, 1000, 10], (30, 3)).tolist()
    grids = [
        [float(Decimal(first + k * stride).scaleb(-digits)) for k in range(5000)]
        for first, stride, digits in rows
    ]
    variables = [
        mo.Real(grid[0], grid[-1], step=float(Decimal(stride).scaleb(-digits)))
        for grid, (_, stride, digits) in zip(grids, rows, strict=True)
    ]
    with jax.enable_x64(float64):
        x = first_points(mo.Problem(line, variables=variables), 2000)
    assert x.dtype == (np.float64 if float64 else np.float32)
    for values, grid in zip(x.T, grids, strict=True):
        inner = np.unique(values)[1:-1]  # the bounds are rounded inwards, and not to the nearest
        assert len(inner) > 1000 and np.isin(inner, np.array(grid, x.dtype)).all()


# On a CPU, the next three have no second device to tell apart.
@pytest.mark.release
def test_a_key_gives_the_same_points_on_every_device():
    here = first_points(mo.Problem(line, BOX))
    with jax.default_device("cpu"):
        np.testing.assert_allclose(first_points(mo.Problem(line, BOX)), here, atol=1e-6)


@pytest.mark.release
def test_the_search_beside_a_python_function_keeps_nothing_on_the_gpu():
    before, platforms = {id(array): array for array in jax.live_arrays()}, set()

    def function(x):
        new = [array for array in jax.live_arrays() if id(array) not in before]
        platforms.update(device.platform for array in new for device in array.devices())
        return line(x)

    options = {"traceable": False, "algorithm": "mogndo", "evaluations": 300}
    assert not mo.run(function, 0, bounds=BOX, **options).failures
    assert platforms <= {"cpu"}


@pytest.mark.release
def test_a_checkpoint_goes_from_the_gpu_to_the_cpu_and_back(tmp_path):
    def run(pause):
        def pauses(result):
            seen.append(int(result.evaluations))
            return result.evaluations >= pause

        options = {"algorithm": "mogndo", "evaluations": 5000, "checkpoint": tmp_path / "run.npz"}
        return mo.run(line, 0, bounds=BOX, callback=pauses, **options)

    seen = []
    run(1000)
    with jax.default_device("cpu"):
        run(2000)
    result = run(5000)
    assert seen == sorted(seen) and result.evaluations == 5000
    assert line_igd(result.front()[1]) < 0.02


# The rest are unit tests of single kernels.
@pytest.mark.parametrize("step", [0.1, 0.007, 1 / 3, np.pi / 8])
def test_a_grid_needs_no_division_and_survives_fusing(step):
    """NumPy rounds every product, and XLA fuses some into sums, as a GPU does with others."""
    wall, _ = sides_of(
        mo.Problem(line, variables=mo.Real(-0.7, 900, step=step)), OutputShapes(2, 0, 0)
    )
    index, decode = np.arange(2000, dtype=np.float32)[:, None], jax.jit(wall.decode)
    first, stride, scale = np.float32(wall.coding.spans[0][-1])
    np.testing.assert_array_equal(decode(index)[1:], ((first + index * stride) / scale)[1:])
    assert "divide" not in decode.lower(index).as_text()
    np.testing.assert_allclose(jax.grad(lambda k: decode(k).sum())(index), step, rtol=1e-6)


@pytest.mark.parametrize("number", [1, 2, 4, 9])
def test_a_gpu_finds_the_least_values_in_one_reduction(number, a_gpus_forms):
    values = np.random.default_rng(number).permuted(np.tile(np.arange(300.0), (20, 1)), axis=1)
    found = jax.jit(jax.vmap(lambda row: pairs.first_minima(row, number)))(values)
    np.testing.assert_array_equal(found, np.argsort(values)[:, :number])


@pytest.mark.release
def test_a_gpu_ranks_a_large_population_as_moocore_does(a_gpus_forms, monkeypatch):
    import moocore

    monkeypatch.setattr(fronts, "_MANY", 1000)
    f = np.random.default_rng(0).random((6100, 3), np.float32)
    rank = moocore.pareto_rank(f)
    rank -= rank.min()
    np.testing.assert_array_equal(jax.jit(dominance.non_dominated)(f, f[:, 0] < 2), rank == 0)
    found = jax.jit(fronts.front_numbers, static_argnums=1)(Points(f, f, 0 * f[:, 0]), 300)
    needed = rank <= np.sort(rank)[299]
    np.testing.assert_array_equal(found[needed], rank[needed])
    assert found[~needed].min() > rank[needed].max()


def test_bytes_are_counted_as_by_hand():
    def step(table, rows, x):
        return table.at[rows[0]].set(table[rows].sum(axis=0) + x[:50])

    arguments = np.zeros((1000, 50), np.float32), np.arange(10), np.zeros(5000, np.float32)
    program = Program(jax.jit(step, donate_argnums=0).lower(*arguments).compile().as_text())
    _, waits, written, read = program.cost(program.entry)
    assert waits == 0 and 200 <= written < 3000 and 2200 <= read < 6000  # the table has 200,000
