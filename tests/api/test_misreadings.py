"""What functions return and what calls pass is read in its one meaning, or refused."""

import collections

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import seams
from pymoo.core import variable
from pymoo.core.problem import ElementwiseProblem
from support import BOX, assert_same, assert_valid, line, line_igd, troubled

import mogndo_jax as mo

PAPER = {"algorithm": "mogndo", "evaluations": 300}
Pair = collections.namedtuple("Pair", "f g")


@pytest.mark.parametrize("traceable", [True, False])
@pytest.mark.parametrize(
    ("fn", "keywords", "message"),
    [
        (line, {"constraints": lambda x: x[0] <= 0.15}, r"x\[0\] - 0.15"),
        (line, {"constraints": lambda x: [x[1] - 1, x[0] > 0.1]}, "True or False"),
        (line, {"equalities": lambda x: x[0] == x[1]}, "True or False"),
        (lambda x: mo.Evaluation(x, x[:, 0] < 1), {"vectorized": True}, "True or False"),
        (line, {"constraints": lambda x: None}, "returned None"),
        (lambda x: ([x[0], x[1]], [x[0]]), {}, r"mo.Evaluation\(f, g\)"),
        (lambda x: (x, x[0]), {}, "mo.Evaluation"),
        (lambda x: (x[0], x[1], [x[0]]), {}, "mo.Evaluation"),
        (lambda x: (x, x[:, 0]), {"vectorized": True}, "mo.Evaluation"),
        (lambda x: Pair(x[0], x[1]), {}, "mo.Evaluation"),
        (lambda x: (x[0], x[1], {"time": x[0]}), {}, "returned dict"),
        (lambda x: (x[0], None, x[1]), {}, "returned NoneType"),
    ],
)
def test_doubtful_values_are_refused(fn, keywords, message, traceable):
    with pytest.raises(ValueError, match=message):
        mo.run(fn, 0, bounds=BOX, traceable=traceable, **PAPER, **keywords)


def test_a_simulator_is_stopped_at_its_first_doubtful_value():
    calls = []
    with pytest.raises(ValueError, match="mo.Evaluation"):
        mo.run(lambda x: calls.append(x) or (x, x), 0, bounds=BOX, traceable=False)
    assert len(calls) == 1


def test_what_has_one_meaning_is_read():
    def values(fn, **keywords):
        return mo.Problem(fn, BOX, traceable=False, **keywords)([0.25, 0.5]).tolist()

    assert values(lambda x: (x, x[0]), objective_names=list("abc")) == [0.25, 0.5, 0.25]
    assert values(lambda x: mo.Evaluation((x, x[0]))) == values(lambda x: [[*x, x[0]]])
    assert values(lambda x: (x[:1], x[1] > 0)) == [0.25, 1]
    assert np.isnan(values(lambda x: np.ma.masked_greater(x, 0.3))[1])


@pytest.mark.filterwarnings("error")
def test_seeded_data_and_fine_equalities_need_no_remedy():
    mo.run(lambda x: x + np.random.default_rng(0).normal(size=2), 0, bounds=BOX, **PAPER)
    assert mo.run(troubled(h=1), 0, **PAPER).f.dtype == np.float32


def test_a_tolerance_that_float32_cannot_hold_is_held_in_float64(caplog):
    result = mo.run(line, 0, bounds=(0, [1e7] * 6), equalities=lambda x: x.sum() - 1e7, **PAPER)
    excess = np.maximum(np.abs(result.x[0].sum() - 1e7) - 1e-4, 0)
    assert result.violation[0] == pytest.approx(excess, abs=1e-7) and "tolerance" in caplog.text


def test_one_raw_rbg_key_is_one_key():
    raw, typed = jax.random.PRNGKey(3, impl="rbg"), jax.random.key(3, impl="rbg")
    assert_same(mo.run(troubled(), raw, **PAPER), mo.run(troubled(), typed, **PAPER))
    assert len(mo.run_batch(troubled(), jnp.stack([raw] * 3), **PAPER)) == 3
    assert len(mo.run_batch(troubled(), np.arange(4, dtype=np.uint32), **PAPER)) == 4


@pytest.mark.release
def test_strict_settings_do_not_reach_our_code():
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        problem, algorithm = mo.problems.get("dtlz2"), mo.MOGNDO(population_size=8)
        result = mo.run_batch(
            problem, range(2), gradient=True, algorithm=algorithm, evaluations=400
        )
        inside = jax.jit(lambda key: mo.run(problem, key, algorithm=algorithm, evaluations=80))(0)
        assert jax.jit(mo.metrics.igd)(inside.f, problem.pareto_front(), inside.mask) < 1
        assert jax.jit(mo.metrics.hypervolume)(inside.f, jnp.full(3, 3.0), inside.mask) > 0
        x, state = algorithm.ask(0, algorithm.init(0, problem))
        assert algorithm.tell(0, x, problem.evaluate(x), state)[0].evaluations == 8
    assert_valid(result[1])


def test_settings_hold_in_every_thread_of_a_batch(monkeypatch):
    seen = []

    def watched(seed, args):
        seen.append((jax.config.jax_default_matmul_precision, jax.config.jax_default_prng_impl))

    seams.before_each_run(monkeypatch, watched)
    with jax.default_matmul_precision("highest"), jax.default_prng_impl("rbg"):
        mo.run_batch(troubled(), range(4), **PAPER)
    assert seen == [("highest", "rbg")] * 4


def test_a_solver_that_raises_leaves_the_front_so_far():
    import diffrax

    def decay(x):
        rate = jnp.where(x[1] == 0, 1e9, 1.0)  # stiff on a bound, which takes some time to reach
        term = diffrax.ODETerm(lambda t, y, _: -rate * y)
        steps = {"stepsize_controller": diffrax.PIDController(1e-3, 1e-3), "max_steps": 50}
        end = diffrax.diffeqsolve(term, diffrax.Heun(), 0, 1, 0.1, x[0], **steps).ys[0]
        return end, 1 - x[0] + x[1]

    with pytest.warns(UserWarning, match="NaN.*throw=False.*maximum number of solver steps"):
        result = mo.run(decay, 0, bounds=BOX, algorithm="mogndo")
    assert result.stop == mo.Stop.INTERRUPTED and result.evaluations >= 100
    assert_valid(result)


class Lookup(ElementwiseProblem):
    def _evaluate(self, x, out):
        chosen = np.arange(5.0)[x] if isinstance(x, np.ndarray) else [x["n"], x["r"] + len(x["c"])]
        out["F"] = [chosen[0], 4 - chosen[0] + chosen[1]]


@pytest.mark.parametrize("kind", [int, np.int64, np.int32])
def test_pymoos_integers_and_runner(kind):
    sizes = []

    def runner(evaluate, rows):
        sizes.append(len(rows))
        return [evaluate(row) for row in rows]

    theirs = Lookup(n_var=2, n_obj=2, xl=0, xu=4, vtype=kind, elementwise_runner=runner)
    result = mo.run(mo.from_pymoo(theirs), 0, **PAPER)
    assert result.front()[1].tolist() == [[n, 4 - n] for n in range(5)] and sizes == [100] * 3


@pytest.mark.release
def test_pymoos_mixed_variables():
    mixed = {
        "n": variable.Integer(bounds=(0, 4)),
        "r": variable.Real(bounds=(0, 1)),
        "c": variable.Choice(options=["long", "s"]),
        "b": variable.Binary(),
    }
    rows = mo.run(mo.from_pymoo(Lookup(vars=mixed, n_obj=2)), 0, evaluations=600).rows()
    assert [(row["n"], row["c"], round(row["r"], 1)) for row in rows] == [
        (n, "s", 0) for n in range(5)
    ]


@pytest.mark.release(but=["{}"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"algorithm": "nsga2", "traceable": False},
        {"algorithm": "nsga2", "stochastic": True, "evaluations": 40_000},
    ],
    ids=str,
)
def test_constraints_lead_the_search_where_the_objectives_fail(options):
    numpy = jnp if options.get("traceable", True) else np

    def ball(x, key=None):
        g = numpy.sum((x - 0.7) ** 2) - 0.2**2
        return mo.Evaluation(numpy.where(g > 0, np.nan, numpy.stack(line(x))), g)

    options = {"bounds": (0, np.ones(12)), "evaluations": 20_000} | options
    result = mo.run(ball, 0, **options)
    assert result.status == mo.Status.SUCCESS and result.failures > 500
    assert np.ptp(result.front()[1][:, 0]) > 0.15
    if "stochastic" not in options:
        early = mo.run(ball, 0, **options | {"evaluations": 2000}, seconds=0)
        assert early.status == mo.Status.FAILED and np.isinf(early.f).all()


@pytest.mark.parametrize("offset", [(0, 1e7), (1e9, 0), (1e7, -1e7)])
def test_a_front_that_float32_rounds_away_is_found_in_float64(offset):
    result = mo.run(troubled(offset=offset), 0, algorithm="mogndo", evaluations=1000)
    assert line_igd(result.front()[1] - offset) < 0.05


@pytest.mark.parametrize("variables", [2, 200])
def test_that_does_not_depend_on_which_two_points_are_left(variables):
    def raised(x):
        return x[0], 1 - x[0] + x[1:].mean() + 1e7

    result = mo.run(raised, 0, bounds=(0, np.ones(variables)), algorithm="mogndo", evaluations=3000)
    x, f = result.front()
    np.testing.assert_allclose(f, list(map(raised, x)), rtol=0, atol=1e-6)
    assert len(f) > 10


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "function",
    [
        lambda x: (1 + x[0], 2 + x[0] + x[1]),
        lambda x: (jnp.sin(9 * x[0]) ** 2 + jnp.cos(9 * x[0]) ** 2, x[1]),
        lambda x: (x[0], 1 - x[0], 5.0),
        lambda x: (1e3 + x[0], -x[0]),
    ],
)
def test_a_front_that_is_truly_flat_stays_in_float32(function):
    result = mo.run(function, 0, bounds=BOX, algorithm="mogndo", evaluations=1000)
    assert result.mask.any() and result.f.dtype == np.float32


def test_an_earlier_result_outside_the_new_bounds_is_warned_of():
    options = {"algorithm": "mogndo", "evaluations": 200}
    earlier = mo.run(line, 0, bounds=BOX, **options)
    outside = (earlier.front()[0][:, 0] > 0.5).sum()
    with pytest.warns(UserWarning, match=f"{outside} of the .* outside the bounds"):
        result = mo.run(line, 0, bounds=([0, 0], [0.5, 1]), initial=earlier, **options)
    assert result.x[:, 0].max() <= 0.5
