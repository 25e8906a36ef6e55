"""`jax.grad` through `run`, against closed forms."""

import warnings
from functools import partial

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from support import BOX

import mogndo_jax as mo
from experiments.benchmarks import derivatives

ANGLES = np.linspace(0, np.pi / 2, 20)
SHARES = np.linspace(0, 1, 20)[:, None]


def given(fn, points, **keywords):
    """A function of `args` that reports exactly these points."""
    algorithm = mo.MOGNDO(population_size=len(points), archive_size=len(points) + 3)
    options = {"algorithm": algorithm, "evaluations": len(points), "initial": points}
    return lambda a: mo.run(fn, 0, args=a, **options, **keywords)


def motion(solve, at=1.0):
    (x, _), (dx, df) = jax.jvp(lambda a: (solve(a).x, solve(a).f), (at,), (1.0,))
    assert not np.any(dx[-3:]) and not np.any(df[-3:])  # masked rows
    return np.asarray(x[:-3]), np.asarray(dx[:-3]), np.asarray(df[:-3])


@pytest.mark.release(but=["made by a constraint, 2"])
@pytest.mark.parametrize("name", ["convex, 2", "made by a constraint, 2", "made by a bound, 2"])
@pytest.mark.filterwarnings("error")
def test_the_hypervolumes_derivative(name):
    family = derivatives.FAMILIES[name]
    slope = jax.grad(partial(derivatives.volume, family, algorithm="nsga2", evaluations=30_000))
    assert slope(1.0, 0) == pytest.approx(family.exact, rel=0.05)


@pytest.mark.release
def test_three_objectives_under_jit_and_vmap():
    reference = np.full(3, derivatives.REFERENCE)

    def volume(a):
        sphere = derivatives.FAMILIES["concave, 3"].problem(a)
        result = mo.run(sphere, 0, algorithm="nsga3", evaluations=20_000)
        return mo.metrics.hypervolume(result.f, reference, result.mask), result

    radii = np.array([1.0, 1.5])
    found, results = jax.jit(jax.vmap(jax.grad(volume, has_aux=True)))(radii)
    for a, slope, result in zip(radii, found, results, strict=True):
        # A sphere's normals are its rays, so its points just scale with a.
        f = result.front()[1].astype(float)
        less, more = (moocore.hypervolume(f * (1 + h / a), ref=reference) for h in (-1e-4, 1e-4))
        assert slope == pytest.approx((more - less) / 2e-4, rel=0.01)


@pytest.mark.release
@pytest.mark.parametrize("wall", ["bound", "constraint"])
def test_points_just_inside_the_rim_move_with_the_front(wall):
    def sphere(x, a):
        up, round_ = x[:2] * np.pi / 2
        ray = jnp.cos(up) * jnp.cos(round_), jnp.cos(up) * jnp.sin(round_), jnp.sin(up)
        return a * (1 + (x[2] - 0.5) ** 2) * jnp.array(ray)

    inner = [[up, round_, 0.5] for up in (0, 0.3, 0.6, 0.9) for round_ in (0, 0.5, 1)]
    near = [[0.4, 0.002, 0.55], [0.006, 0.3, 0.52], [0.2, 0.01, 0.56]]  # and not quite converged
    limits = {"bounds": (0, np.ones(3))}
    if wall == "constraint":
        limits = {"bounds": (-1, np.ones(3)), "constraints": lambda x, a: -x[:2]}
    solve = given(sphere, np.array(inner + near), **limits)
    x, _, df = motion(solve)
    np.testing.assert_allclose(df, [sphere(point, 1.0) for point in x], atol=0.02)


def test_points_move_along_the_normal_and_stay_optimal():
    def bowls(x, a):
        return jnp.mean(x**2), jnp.mean((x - a) ** 2)

    x, dx, df = motion(given(bowls, np.tile(SHARES, 3), bounds=(-2, np.full(3, 2))))
    # At x = t: df = (2 t dt, 2 (1 - t) (1 - dt)), which must be along the normal (1 - t, t).
    t = x[1:-1, :1]
    dt = (1 - t) ** 2 / (t**2 + (1 - t) ** 2)
    np.testing.assert_allclose(dx[1:-1], np.tile(dt, 3), atol=2e-3)
    np.testing.assert_allclose(df[1:-1], np.hstack([2 * t * dt, 2 * (1 - t) * (1 - dt)]), atol=2e-3)
    # The ends stay at x = 0 and x = a, where the other objective is a squared.
    np.testing.assert_allclose(df[[0, -1]], [[0, 2], [2, 0]], atol=5e-3)
    np.testing.assert_allclose(dx[[0, -1]], [[0] * 3, [1] * 3], atol=5e-3)


@pytest.mark.release
def test_constraints_integers_and_maximized_objectives():
    def ring(x, a):
        gap = (x[2] - 3 * a) ** 2 + (x[3] - a) ** 2
        return mo.Evaluation((x[0] + gap, -x[1] - gap), a**2 - x[:2] @ x[:2])

    points = np.column_stack([1.00001 * np.sin(ANGLES), 1.00001 * np.cos(ANGLES), [[3, 1]] * 20])
    solve = given(ring, points, bounds=(0, [2, 2, 900, 4]), integers=[3], maximize=[1])
    x, dx, df = motion(solve)
    np.testing.assert_allclose(dx, np.column_stack([x[:, :2], [[3, 0]] * 20]), atol=5e-3)
    np.testing.assert_allclose(df, x[:, :2] * [1, -1], atol=5e-3)
    assert jax.grad(lambda a: solve(a).x[:, 2].sum())(1.0) == pytest.approx(60, rel=1e-3)


@pytest.mark.release
def test_declared_variables_and_closures():
    variables = {"rate": mo.Real(1e-6, 1, log=True), "mix": mo.Simplex(2), "c": mo.Choice([0, 1])}

    def solve(a):
        def objectives(v):
            return a * v["mix"] + jnp.log(v["rate"] / (1e-3 * a)) ** 2 + v["c"]

        points = [{"rate": 1e-3, "mix": [t, 1 - t], "c": 0} for t in SHARES[:, 0]]
        return given(objectives, points, variables=variables)(None)

    _, dx, df = motion(solve)
    np.testing.assert_allclose(dx[:, [0, 3]], [[1e-3, 0]] * 20, atol=1e-5)
    np.testing.assert_allclose(dx[:, 1:3].sum(axis=1), 0, atol=1e-3)
    np.testing.assert_allclose(df[1:-1], 0.5, atol=1e-3)


@pytest.mark.release
def test_an_end_keeps_the_other_objectives_own_variable_at_its_best():
    def function(x, a):
        return a * x[0], 1 - x[0] + (x[1] - a / 2) ** 2

    points = np.column_stack([np.linspace(0, 1, 20), np.full(20, 0.5)])
    _, dx, df = motion(given(function, points, bounds=(0, [1, 1])))
    np.testing.assert_allclose(dx[[0, -1]], [[0, 0.5]] * 2, atol=5e-3)
    np.testing.assert_allclose(df[[0, -1]], [[0, 0], [1, 0]], atol=5e-3)


def test_only_x_pays_for_a_solve_at_every_point():
    solve = given(
        derivatives.FAMILIES["convex, 2"].problem(1.0), np.hstack([SHARES, np.full((20, 9), 0.5)])
    )
    texts = [
        jax.jit(jax.grad(lambda a, n=name: getattr(solve(a), n).sum()))
        .lower(1.0)
        .as_text(debug_info=True)
        for name in "fx"
    ]
    # Both solve at the front's ends, and x needs one more loop for the other points.
    assert texts[0].count("stablehlo.while") < texts[1].count("stablehlo.while")


@pytest.mark.release
def test_a_failed_run_gives_zero_and_a_rough_one_the_true_number():
    failing = given(lambda x, a: jnp.log(-a - x), np.tile(SHARES, 2), bounds=BOX)
    with warnings.catch_warnings(action="error"):
        assert jax.grad(lambda a: (failing(a).x + failing(a).f).sum())(1.0) == 0
    with warnings.catch_warnings(action="error"):
        rough = partial(
            derivatives.volume,
            derivatives.FAMILIES["convex, 2"],
            algorithm="nsga2",
            evaluations=300,
        )
        assert jax.grad(rough)(1.0, 0) == pytest.approx(-1 / 3, rel=0.1)
        jax.effects_barrier()


def test_no_derivative_is_refused_before_any_work():
    calls = []

    def opaque(x, a):
        return jax.pure_callback(lambda x: calls.append(x) or x, x, a * x, vmap_method="sequential")

    for keywords, message in (
        ({}, "cannot differentiate"),
        ({"traceable": False}, "traceable=False.*grad"),
    ):
        with pytest.raises(ValueError, match=message):
            jax.grad(lambda a, k=keywords: mo.run(opaque, 0, bounds=BOX, args=a, **k).f.sum())(1.0)
    assert not calls
