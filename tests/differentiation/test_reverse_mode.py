"""Models that have reverse mode alone: the derivative is right, and is compiled only once."""

from functools import partial

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import BOX, compilations

import mogndo_jax as mo

SHARES = np.linspace(0, 1, 20)


def reporting(points):
    """The options of a run that reports exactly these points."""
    algorithm = mo.MOGNDO(population_size=len(points), archive_size=len(points))
    return {"algorithm": algorithm, "evaluations": len(points), "initial": points}


def in_python(function, like, *arguments):
    return jax.pure_callback(function, like, *arguments, vmap_method="broadcast_all")


def cosh_with(slope):
    """cosh - 1, whose backward rule calls `slope` in Python, so nothing can differentiate that."""
    function = jax.custom_vjp(lambda y: jnp.cosh(y) - 1)
    function.defvjp(lambda y: (function(y), y), lambda y, w: (w * in_python(slope, y, y),))
    return function


def reverse_only(function):
    """The same function of x and a, behind a `custom_vjp`."""

    def stacked(x, a):
        return jnp.stack(function(x, a))

    hidden = jax.custom_vjp(stacked)
    hidden.defvjp(lambda *own: (stacked(*own), own), lambda own, w: jax.vjp(stacked, *own)[1](w))
    return hidden


COSH = cosh_with(np.sinh)
LINE = np.column_stack([SHARES**2, np.full(20, 0.5), np.full(20, 0.3)])


def designs(a, cosh=COSH):
    """x[1] is best at a² / 2, and x[2] has no effect. The function is made anew for each call."""
    problem = mo.Problem(
        lambda x: (x[0], 1 - jnp.sqrt(x[0]) + cosh(2 * x[1] - a * a)), (0, np.ones(3))
    )
    return mo.run(problem, 0, **reporting(LINE)).x


def mean_design(a, cosh=COSH):
    return designs(a, cosh)[:, 1:].sum(axis=1).mean()


@pytest.mark.newest
def test_a_rule_that_calls_python_gives_the_true_number_and_is_compiled_once():
    assert jax.grad(mean_design)(1.0) == pytest.approx(1, rel=2e-3)
    with compilations() as names:
        assert jax.grad(mean_design)(1.02) == pytest.approx(1.02, rel=2e-3)
    assert names == []


@pytest.mark.release
def test_forward_mode_jit_and_vmap_need_only_the_models_reverse_mode():
    a = jnp.array([1.0, 1.02])
    np.testing.assert_allclose(jax.jacfwd(designs)(1.0)[:, 1:], [[1, 0]] * 20, atol=0.01)
    np.testing.assert_allclose(jax.jacrev(designs)(1.0)[:, 1:], [[1, 0]] * 20, atol=0.01)
    np.testing.assert_allclose(jax.vmap(jax.grad(mean_design))(a), a, rtol=2e-3)
    assert jax.jit(jax.grad(mean_design))(1.0) == pytest.approx(1, rel=2e-3)
    _, pull_back = jax.vjp(mean_design, 1.0)
    assert jax.jit(pull_back)(2.0)[0] == pytest.approx(2, rel=2e-3)
    assert jax.grad(lambda weight: pull_back(weight)[0])(3.0) == pytest.approx(1, rel=2e-3)


@pytest.mark.release
def test_a_forward_rule_that_calls_python():
    cosh = jax.custom_jvp(lambda y: jnp.cosh(y) - 1)
    cosh.defjvps(lambda dy, _, y: dy * in_python(np.sinh, y, y))
    assert jax.grad(mean_design)(1.0, cosh) == pytest.approx(1, rel=2e-3)


@pytest.mark.release
def test_points_move_along_the_normal_and_stay_optimal():
    bowls = reverse_only(lambda x, a: (jnp.mean(x**2), jnp.mean((x - a) ** 2)))

    def front(a):
        result = mo.run(
            bowls, 0, bounds=(-2, np.full(3, 2)), args=a, **reporting(np.tile(SHARES[:, None], 3))
        )
        return result.x, result.f

    dx, df = jax.jacrev(front)(1.0)
    t = SHARES[1:-1, None]
    dt = (1 - t) ** 2 / (t**2 + (1 - t) ** 2)
    np.testing.assert_allclose(dx, np.tile([[0], *dt, [1]], 3), atol=5e-3)
    inner = np.hstack([2 * t * dt, 2 * (1 - t) * (1 - dt)])
    np.testing.assert_allclose(df, [[0, 2], *inner, [2, 0]], atol=5e-3)


@pytest.mark.release
def test_rounding_moves_no_point_along_a_line_of_minima():
    function = reverse_only(lambda x, a: (x[0], jnp.cosh(x[1] + 2 * x[2] - a) - jnp.sqrt(x[0])))
    options = reporting(np.column_stack([SHARES**2, [[0.2, 0.4]] * 20]))
    dx = jax.jacrev(lambda a: mo.run(function, 0, bounds=(0, np.ones(3)), args=a, **options).x)(1.0)
    np.testing.assert_allclose(dx[:, 1:], [[0.2, 0.4]] * 20, atol=2e-3)


# Each has the cost of a variable y, its bounds, its best value at a = 1, and how fast that moves.
AWKWARD = {
    "near a pole": (lambda y, a: 100 * y / a + a / y / 100 - 2, (1e-4, 1), 0.01, 0.01),
    "far from 0": (lambda y, a: jnp.cosh(3 * (y - 1000 - a / 2)) - 1, (1000, 1001), 1000.5, 0.5),
}


@pytest.mark.release
@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("float64", [False, True])
def test_differences_suit_each_variable(name, float64):
    cost, (lower, upper), best, speed = AWKWARD[name]
    function = reverse_only(lambda x, a: (x[0], 1 - jnp.sqrt(x[0]) + cost(x[1], a)))
    options = reporting(np.column_stack([SHARES**2, np.full(20, best)]))

    def mean(a):
        return (
            mo.run(function, 0, bounds=([0, lower], [1, upper]), args=a, **options).x[:, 1].mean()
        )

    with jax.enable_x64(float64):
        assert jax.grad(mean)(1.0) == pytest.approx(speed, rel=3e-3)


@pytest.mark.release(but=["custom_vjp"])
@pytest.mark.parametrize("kind", ["custom_vjp", "custom_jvp", "callback"])
def test_an_edited_rule_is_noticed(kind):
    factor = 1.0
    same = (jax.custom_jvp if kind == "custom_jvp" else jax.custom_vjp)(lambda a: a)

    def scaled(weight):
        if kind != "callback":
            return factor * weight
        captured = factor
        return in_python(lambda weight: captured * weight, weight, weight)

    if kind == "custom_jvp":
        same.defjvps(lambda da, *_: scaled(da))
    else:
        same.defvjp(lambda a: (a, None), lambda _, weight: (scaled(weight),))

    def height(a):
        options = reporting(np.column_stack([SHARES, np.zeros(20)]))
        result = mo.run(lambda x: (x[0], same(a) - x[0] + x[1]), 0, bounds=BOX, **options)
        return result.f.sum(axis=1).mean()

    for factor in (1.0, 3.0):
        assert jax.grad(height)(1.0) == pytest.approx(factor, rel=1e-3)


@pytest.mark.release
def test_a_learned_set_follows_the_data_and_an_edited_rule():
    weights, sign = jnp.array([[0.5, 0.5], [0.3, 0.7]]), 1

    def learned(a, height):
        cosh = jax.custom_vjp(lambda y: jnp.cosh(y) - 1)
        cosh.defvjp(lambda y: (cosh(y), y), lambda y, w: (sign * w * jnp.sinh(y),))
        problem = mo.Problem(lambda x: (x[0], 1 - jnp.sqrt(x[0]) + cosh(2 * x[1] - a)), BOX)
        start = np.column_stack([SHARES**2, np.full(20, height)])
        return mo.learn_pareto_set(problem, 0, initial=start, evaluations=30_000)(weights)[:, 1]

    assert jax.grad(lambda a: learned(a, 0.5).mean())(1.0) == pytest.approx(0.5, rel=0.02)
    np.testing.assert_allclose(learned(1.0, 0.55), 0.5, atol=0.01)
    sign = -1
    assert np.all(learned(1.0, 0.55) > 0.55)


def tank(x, leak, **options):
    term = diffrax.ODETerm(lambda t, level, _: x[0] - leak * level)
    level = diffrax.diffeqsolve(term, diffrax.Tsit5(), 0.0, 1.0, 0.1, x[1], **options).ys[0]
    return x @ x, (level - 1) ** 2


def tank_in_closed_form(x, leak):
    return x @ x, (x[0] * -jnp.expm1(-leak) / leak + x[1] * jnp.exp(-leak) - 1) ** 2


STEPS = {"fixed": {}, "adaptive": {"stepsize_controller": diffrax.PIDController(1e-5, 1e-6)}}


@pytest.mark.release
@pytest.mark.parametrize("steps", STEPS)
def test_a_diffrax_model_with_its_default_adjoint(steps):
    def slope(at, model):
        gains = np.array([-np.expm1(-at) / at, np.exp(-at)])  # of the last level in x
        options = reporting(SHARES[:, None] * gains / (gains @ gains))

        def score(leak):
            given = {"args": leak} if steps == "fixed" else {}  # or else it is closed over
            problem = mo.Problem(lambda x, a=leak: model(x, a), (-1, [2, 2]), **given)
            result = mo.run(problem, 0, **options)
            volume = mo.metrics.hypervolume(result.f, jnp.array([3.0, 2.0]), result.mask)
            # The last point's objective has a line of minima, which is at right angles to `gains`.
            return volume + result.x[:-1, 0].mean() + result.x[-1] @ gains

        return float(jax.grad(score)(at))

    model = partial(tank, **STEPS[steps])
    exact = [slope(leak, tank_in_closed_form) for leak in (1.0, 1.2)]
    assert slope(1.0, model) == pytest.approx(exact[0], abs=2e-3)
    with compilations() as names:
        assert slope(1.2, model) == pytest.approx(exact[1], abs=2e-3)
    assert names == []


@pytest.mark.release
def test_gradient_steps_on_a_diffrax_model():
    def polished(seed):
        problem = mo.Problem(lambda x, a: tank(x, a), (-1, [2, 2]), args=1.0)
        result = mo.run(problem, seed, algorithm="mogndo", gradient=True, evaluations=3000)
        result = mo.refine(problem, result, evaluations=15_000)
        model = mo.learn_pareto_set(problem, seed, initial=result, evaluations=15_000)
        return np.vstack([result.front()[0], model(np.array([0.5, 0.5]))])

    x = polished(0)  # the Pareto set is the line x[0] = (e - 1) x[1]
    assert np.median(np.abs(x[:, 0] - (np.e - 1) * x[:, 1])) < 0.02
    with compilations() as names:
        polished(1)
    assert names == []


@pytest.mark.newest
def test_a_diffrax_model_is_run_again_without_compiling():
    def run(seed, leak):
        problem = mo.Problem(lambda x, a: tank(x, a), (-1, [2, 2]), args=leak)
        x, f = mo.run(problem, seed, algorithm="mogndo", evaluations=200).front()
        np.testing.assert_allclose(f, [tank_in_closed_form(row, leak) for row in x], atol=1e-4)

    run(0, 1.0)
    with compilations() as names:
        run(1, 2.0)
    assert names == []


def lowest_height(function):
    result = mo.run(function, 0, bounds=BOX, algorithm="mogndo", evaluations=100)
    return pytest.approx(np.min((result.f.sum(axis=1) - result.x[:, 1])[result.mask]))


def test_equal_callbacks_share_a_program_only_while_they_do_the_same():
    def make(height, log=None):
        def read(y):
            if log is not None:
                log.append(1)
            return np.float32(height) - y

        def change(value):
            nonlocal height
            height = value

        return lambda x: (x[0], in_python(read, x[0], x[0]) + x[1]), change

    first, change = make(1.0)
    assert lowest_height(first) == 1
    with compilations() as names:
        assert lowest_height(make(1.0)[0]) == 1
    assert names == []
    change(3.0)  # the program holds the first callback, which now differs from a new one
    assert lowest_height(make(1.0)[0]) == 1 and lowest_height(first) == 3
    for log in ([], []):
        assert lowest_height(make(1.0, log)[0]) == 1 and log
        log.clear()


def test_an_edited_check_raises_its_new_message():
    for message in ("too deep", "too wide"):
        with pytest.raises(ValueError, match=message):
            lowest_height(lambda x, m=message: eqx.error_if(x, x[0] >= 0, m))


def test_a_constant_that_is_computed_while_tracing_is_read_anew():
    height = 1.0
    helper = jax.jit(lambda y: height * y)

    def function(x):
        with jax.ensure_compile_time_eval():
            top = helper(jnp.ones(()))
        return x[0], top - x[0] + x[1]

    for height in (1.0, 3.0):
        assert lowest_height(function) == height
