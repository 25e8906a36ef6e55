"""An algorithm in the user's own file, as docs/algorithms.md writes it."""

import contextlib
import pickle
import re
import runpy
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import BOX, assert_same, assert_valid, compilations, line, line_igd, troubled

import mogndo_jax as mo

PAGE = Path(__file__).parents[2] / "docs" / "algorithms.md"
SOURCE = re.search(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.S)[1]


def test_it_gets_batches_checkpoints_and_gradients(tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE)
    mo.study.Plan(["zdt1"], ["mine.py"], folder=tmp_path)  # a plan finds it under its usual name
    with pytest.raises(ValueError, match="Did you mean 'algorithm'"):
        mo.study.Plan(["zdt1"], ["mine.py:algoritm"], folder=tmp_path)
    options = {
        "algorithm": runpy.run_path(str(tmp_path / "mine.py"))["algorithm"],
        "evaluations": 6000,
    }
    problem, path = troubled(g=(0.2, -1)), tmp_path / "run.npz"
    whole = mo.run_batch(problem, [1, 2], **options)[1]
    assert_valid(whole)
    assert line_igd(whole.front()[1], start=0.2) < 0.005 and whole.algorithm == "de"
    mo.run(problem, 2, checkpoint=path, seconds=0, **options)
    assert_same(mo.run(problem, 2, checkpoint=path, **options), whole)
    assert mo.run(problem, 2, gradient=True, **options).gradients > 0


def test_editing_it_reruns_its_cells_alone(tmp_path):
    def cells(source):
        (tmp_path / "mine.py").write_text(source)
        plan = mo.study.Plan(
            [troubled()], ["mine.py:algorithm", "mogndo"], 2, 500, 0, folder=tmp_path
        )
        assert not mo.study.run(plan, tmp_path / "out").failures
        return len(list(tmp_path.glob("out/cells/*.npz")))

    edited = SOURCE.replace("x + ", "x - ")
    assert edited != SOURCE and [cells(SOURCE), cells(SOURCE), cells(edited)] == [2, 2, 3]


def keeps_still(self, draw, state):
    return state.population.x, state.memory


@pytest.mark.parametrize(
    ("hooks", "message"),
    [
        ({}, "has no propose"),
        ({"propose": lambda s, d, state: state.population.x}, r"propose returned.*the pair"),
        ({"propose": lambda s, d, state: (state.population.x[0], None)}, r"propose.*\[100, 2\]"),
        ({"propose": lambda s, d, state: (state.population.x, 1.0)}, "propose.*remember"),
        (
            {"propose": keeps_still, "remember": lambda s, d, state: "text"},
            "remember returned a str",
        ),
        (
            {"propose": keeps_still, "select": lambda s, d, t, state: (t.x, None)},
            "select.*population",
        ),
        ({"propose": keeps_still, "keep": lambda s, d, p, state: p.join(p)}, "keep.*archive"),
        (
            {
                "remember": lambda s, d, state: 0,
                "propose": lambda s, d, state: (state.population.x, jnp.sqrt(state.memory)),
            },
            "propose returned float32.*memory, which must be int32",
        ),
    ],
)
def test_a_wrong_hook_is_named(hooks, message):
    with pytest.raises(ValueError, match=f"Mine.*{message}"):
        mo.run(
            troubled(), 0, algorithm=type("Mine", (mo.Algorithm,), hooks), evaluations=np.int64(200)
        )


def test_info_has_the_evaluations_and_the_best_feasible_values():
    problem = mo.Problem(line, BOX, constraints=lambda x: 0.2 - x[0], maximize=[1])
    algorithm, seen = mo.MOGNDOPlus(), np.zeros((0, 2))
    state = algorithm.init(0, problem, evaluations=1000)
    for key in range(10):
        x, state = algorithm.ask(key, state)
        values = problem.evaluate(x)
        with compilations() if key else contextlib.nullcontext([]) as compiled:
            state, info = algorithm.tell(key, x, values, state)
            algorithm.ask(key, state)
        seen = np.vstack([seen, values.f[values.g[:, 0] <= 0]])
        assert info.best.tolist() == [seen[:, 0].min(), seen[:, 1].max()] and not compiled
        assert info.evaluations == 100 * (key + 1)
    feasible, failures, *_ = info
    assert (feasible, failures) == (info.feasible, 0) and feasible == np.sum(values.g <= 0)
    for copy in (jax.jit(lambda info: info)(info), pickle.loads(pickle.dumps(info))):
        assert copy.evaluations == 1000 and copy.best.tolist() == info.best.tolist()


def test_info_before_any_feasible_point():
    problem, algorithm = mo.Problem(line, BOX, maximize=[1]), mo.MOGNDO()
    x, state = algorithm.ask(0, algorithm.init(0, problem))
    _, info = algorithm.tell(0, x, mo.Evaluation(problem(x), np.ones(100)), state)
    assert info.best.tolist() == [np.inf, -np.inf]
