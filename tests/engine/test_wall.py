"""The problem stays outside the search: edits share its programs, and padding changes nothing."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import seams
from hypothesis import given
from hypothesis import strategies as st
from support import assert_same

import mogndo_jax as mo
from mogndo_jax.algorithms import better, choose


def bowl(x):
    """Its front is f0 + f1 = 1, with all variables but the first at 0.25."""
    return x[0], 1 - x[0] + ((x[1:] - 0.25) ** 2).sum()


def flipped(x):
    return bowl(x)[0], -bowl(x)[1]


def problem_of(variables, function=bowl, **keywords):
    return mo.Problem(function, (0, np.ones(variables)), **keywords)


def afternoon(variables, **keywords):
    """Each edit gives a problem, keywords for the run, and the range of its first objective."""
    plain = problem_of(variables, **keywords)
    x = np.random.default_rng(0).random((230, variables))
    fixed = np.r_[0, 0.25, np.zeros(variables - 2)], np.r_[1, 0.25, np.ones(variables - 2)]
    return {
        "a budget": (plain, {"evaluations": 2500}, (0, 1)),
        "a constraint": (plain.replace(constraints=lambda x: 0.2 - x[0]), {}, (0.2, 1)),
        "two": (plain.replace(constraints=lambda x: (0.2 - x[0], x[0] - 0.7)), {}, (0.2, 0.7)),
        "thresholds": (plain.replace(thresholds=[0.6, 0.7]), {}, (0.3, 0.6)),
        "maximize": (plain.replace(fn=flipped, maximize=[1]), {}, (0, 1)),
        "starting points": (plain, {"initial": x[:7]}, (0, 1)),
        "known points": (plain, {"initial": (x, np.array([bowl(row) for row in x]))}, (0, 1)),
        "a fixed variable": (plain.replace(bounds=fixed), {}, (0, 1)),
        "one more variable": (problem_of(variables + 1, **keywords), {}, (0, 1)),
    }


def by_run(problem, evaluations=6000, **keywords):
    return mo.run(problem, 0, evaluations=evaluations, **keywords)


def by_optimizer(problem, evaluations=6000, **keywords):
    optimizer = mo.Optimizer(problem, 0, evaluations=evaluations, **keywords)
    while not optimizer.done:
        optimizer.tell(problem(optimizer.ask()))
    return optimizer.result()


def assert_on_the_front(problem, result, ends):
    x, f = result.front()
    assert x.shape[1] == problem.num_variables
    np.testing.assert_allclose(f, problem(x), atol=1e-6)
    assert np.median(f[:, 0] + np.abs(f[:, 1])) < 1.02
    np.testing.assert_allclose((f[:, 0].min(), f[:, 0].max()), ends, atol=0.03)


@pytest.mark.newest(only=["traced-3"])
@pytest.mark.parametrize("variables", [3, pytest.param(11, marks=pytest.mark.release)])
@pytest.mark.parametrize("way", ["traced", "python", "optimizer"])
def test_an_afternoon_of_edits_compiles_no_search(way, variables, monkeypatch):
    solve = by_optimizer if way == "optimizer" else by_run
    sought = seams.programs_sought(monkeypatch)
    seams.forget_earlier_runs(monkeypatch)
    solve(problem_of(variables, traceable=way == "traced"))
    for name, (problem, keywords, ends) in afternoon(variables, traceable=way == "traced").items():
        assert_on_the_front(problem, solve(problem, **keywords), ends)
        assert [len(sought[part]) for part in ("start", "step", "finish")] == [1, 1, 1], name
    assert not sought["advance"]


def test_long_runs_and_many_starting_points_share_the_steps_of_short_ones(monkeypatch):
    sought, x = seams.programs_sought(monkeypatch), np.random.default_rng(0).random((250, 4))
    for keywords in ({"evaluations": 2000}, {"evaluations": 30_000}, {"initial": x}):
        assert_on_the_front(problem_of(4), by_run(problem_of(4), **keywords), (0, 1))
    assert len(sought["step"]) == len(sought["finish"]) == 1


def test_every_starting_point_is_evaluated_first():
    x, seen = np.random.default_rng(0).random((250, 3)), []
    by_run(problem_of(3, lambda x: seen.append(x) or bowl(x), traceable=False), 2000, initial=x)
    np.testing.assert_array_equal(seen[:250], x)
    needle = problem_of(3, lambda p: jnp.stack(bowl(p)) - 9 * jnp.all(p == x[-1].astype("f")))
    np.testing.assert_array_equal(by_run(needle, initial=x).front()[0], x[-1:].astype("f"))


def test_scales_steps_and_the_places_of_integers_are_unknown_to_the_search(monkeypatch):
    def design(v):
        return v["a"], 1 - v["a"] + (v["b"] - 2) ** 2 + (v["c"] - 3) ** 2

    sought, a = seams.programs_sought(monkeypatch), mo.Real(0, 1)
    for b, c in [
        (mo.Integer(0, 5), mo.Real(0, 5)),
        (mo.Real(0.1, 10, log=True), mo.Integer(0, 5)),
        (mo.Real(0, 5, step=0.5), mo.Integer(1, 9, step=2)),
    ]:
        x, f = by_run(mo.Problem(design, variables={"a": a, "b": b, "c": c})).front()
        np.testing.assert_allclose(np.median(x[:, 1:], axis=0), [2, 3], atol=0.02)
    assert len(sought["step"]) == 1


def test_no_trial_is_spent_on_padding_or_on_a_fixed_variable():
    """With over eight variables no table of past points would catch such a repeat."""
    seen, upper = [], np.r_[np.ones(4), np.zeros(5)]

    def noted(x):
        jax.debug.callback(lambda rows: seen.extend(np.asarray(rows)), x)
        return jax.vmap(bowl)(x)

    repeats = []
    for bounds in (upper, np.ones(16)):
        seen.clear()
        by_run(mo.Problem(noted, (0, bounds), vectorized=True), 2000)
        repeats.append(1 - len(np.unique(seen, axis=0)) / len(seen))
    assert repeats[0] < repeats[1] + 0.05


@pytest.mark.newest(only=["5000-*"])
@pytest.mark.release(but=["5000-a constraint", "25500-a budget"])
@pytest.mark.parametrize("edit", ["a budget", "a constraint", "thresholds", "known points"])
@pytest.mark.parametrize("evaluations", [5000, 25_500])
def test_the_whole_loop_leaves_out_what_a_problem_lacks_and_keeps_the_bits(
    evaluations, edit, monkeypatch
):
    problem, keywords, _ = afternoon(3)[edit]
    keywords = keywords | {"evaluations": evaluations}
    with monkeypatch.context() as patch:
        seams.never_compile_the_loop(patch)
        seams.forget_programs(patch, 4)
        patch.setenv("MOGNDO_CACHE", "off")
        looped = seams.calls_of_the_loop(patch)
        stepped = by_run(problem, **keywords)
        assert not looped
    seams.compile_the_loop_after(monkeypatch, 0)
    calls = seams.calls_of_the_loop(monkeypatch)
    assert_same(stepped, by_run(problem, **keywords))
    assert calls


def test_a_list_of_problems_shares_a_loop_only_where_it_can(monkeypatch):
    def with_three_objectives(x):
        return *bowl(x), x[1]

    problems = [
        problem_of(3),
        problem_of(5, flipped, maximize=[1]),
        problem_of(4, with_three_objectives),
    ]
    sought = seams.programs_sought(monkeypatch)
    seams.compile_the_loop_after(monkeypatch, 0)
    seams.overlook_kept_loops(monkeypatch)
    batches = mo.run_batch(problems, [0], evaluations=4000)
    assert len(sought["solve_each"]) == 2 and batches[2].f.shape == (1, 100, 3)
    for problem, batch in zip(problems[:2], batches, strict=False):
        assert_on_the_front(problem, batch[0], (0, 1))


def test_limits_that_everything_meets_change_no_bit():
    plain = by_run(problem_of(3))
    limited = by_run(problem_of(3, constraints=lambda x: x - 2, thresholds=[None, None]))
    np.testing.assert_array_equal(plain.x, limited.x)
    assert plain.thresholds is None


@given(st.integers(2, 8), st.sets(st.integers(0, 1)), st.integers(0, 2**31 - 1))
def test_a_maximized_objective_is_searched_as_its_negative(variables, maximize, seed):
    signs = np.where(np.isin([0, 1], list(maximize)), -1, 1)
    fronts = []
    for own, keywords in ((1, {}), (signs, {"maximize": sorted(maximize)})):
        optimizer = mo.Optimizer((0, np.ones(variables)), seed, evaluations=300, **keywords)
        while not optimizer.done:
            optimizer.tell(np.array([bowl(x) for x in optimizer.ask()]) * own)
        x, f = optimizer.result().front()
        fronts.append(sorted(np.hstack([x, f * own]).tolist()))
    assert fronts[0] == fronts[1]


class WithHelpers(mo.Algorithm):
    """Its helpers have the names that the engine's side of the interface might have had."""

    def _refuse(self, *arguments):
        raise AssertionError("The engine called a helper of the user's.")

    _start = _init = _ask = _tell = _absorb = _front = _end_block = _offer = _traits = _refuse

    def propose(self, draw, state):
        assert state.population.x.shape == (100, 3) and state.space.upper.shape == (3,)
        x = state.population.x
        a, b = x[draw.integers(len(x), 2, len(x))]
        return x + 0.5 * (self.leaders(draw, state, len(x)) - x + a - b), state.memory

    def select(self, draw, trials, state):
        return choose(better(state.population, trials), state.population, trials), state.memory


class Derived(mo.MOGNDOPlus):
    def propose(self, draw, state):
        trials, memory = super().propose(draw, state)
        assert trials.shape == (100, 3)
        return trials, memory


@pytest.mark.parametrize("kind", [WithHelpers, pytest.param(Derived, marks=pytest.mark.release)])
def test_a_users_algorithm_sees_exactly_its_variables(kind):
    assert_on_the_front(problem_of(3), by_run(problem_of(3), algorithm=kind()), (0, 1))


def test_a_study_and_a_run_give_the_same_front_under_thresholds(tmp_path):
    problem = problem_of(16, thresholds=[0.6, 2], name="bowl")
    study = mo.study.run(mo.study.Plan([problem], ["mogndo-plus"], 1, evaluations=3000), tmp_path)
    stored = study.result("bowl", "mogndo-plus")[0]
    np.testing.assert_array_equal(stored.f, by_run(problem, 3000).f)
