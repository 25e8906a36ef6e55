"""The derivative of a front that has not converged, or is not smooth: right, or refused."""

import warnings
from functools import partial

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest

import mogndo_jax as mo

POSITIONS = np.linspace(0, 1, 60) ** 2
WEIGHTS = np.array([[0.5, 0.5], [0.3, 0.7], [0.8, 0.2]])


def root(extra, size, **keywords):
    """Problems whose front is a (1 - sqrt(f0)) if `extra` can be 0. Its volume's slope is -1/3."""

    def objectives(x, a):
        return x[0], a * (1 - jnp.sqrt(x[0])) + extra(x[1:], a)

    return lambda a: mo.Problem(objectives, (0, np.ones(size)), args=a, **keywords)


def bowl(y, a):
    return jnp.sum((y - a / 2) ** 2)


def bowls(x, a):
    return jnp.mean(x**2), jnp.mean((x - a) ** 2)


def volume(problem, a, **options):
    result = mo.run(problem(a), 0, **{"algorithm": "nsga2"} | options)
    return mo.metrics.hypervolume(result.f, jnp.full(result.f.shape[1], 2.0), result.mask)


def exactly(points):
    """The options of a run that reports these points."""
    algorithm = mo.MOGNDO(population_size=len(points), archive_size=len(points))
    return {"algorithm": algorithm, "evaluations": len(points), "initial": points}


def line_at(height, size):
    """The options of a run whose points have all variables but the first at one height."""
    rest = jnp.full((len(POSITIONS), size - 1), height)
    return exactly(jnp.column_stack([POSITIONS, rest]))


@pytest.mark.newest
@pytest.mark.filterwarnings("error")
def test_a_rough_front_gives_the_true_number_and_a_far_one_an_error():
    problem = root(bowl, 30)

    def front(a):
        result = mo.run(problem(a), 0, **line_at(0.56, 30))
        return mo.metrics.hypervolume(result.f, jnp.full(2, 2.0), result.mask), result

    slope, result = jax.grad(front, has_aux=True)(1.0)
    assert slope == pytest.approx(-1 / 3, rel=0.05)
    # The result itself is not polished, and nothing more is counted.
    assert np.all(result.x[:, 1:] == np.float32(0.56)) and result.evaluations == len(POSITIONS)
    with pytest.raises(ValueError, match="not converged.*Raise evaluations, or pass gradient=True"):
        jax.grad(partial(volume, problem, **line_at(0.8, 30)))(1.0)


def stiff(y, a):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(len(y), len(y))))[0]
    return jnp.sum(np.logspace(0.5, -5.5, len(y)) * (turn @ (y - a / 2)) ** 2)


def shortfall(x, a):
    return a / 2 - jnp.mean(x[1:])


def mean_square(y, a):
    return jnp.mean(y**2)  # a² / 4 at the limit, which adds -1 to the slope


SMOOTH = {
    "30 variables": (root(bowl, 30), 3000, -1 / 3),
    "200 variables": (root(bowl, 200), 30_000, -1 / 3),
    "ill-conditioned": (root(stiff, 30), 1000, -1 / 3),
    "constraint": (root(mean_square, 20, constraints=shortfall), 1000, -4 / 3),
    "equality": (root(mean_square, 10, equalities=shortfall), 30_000, -4 / 3),
}


@pytest.mark.release
@pytest.mark.parametrize("name", SMOOTH)
@pytest.mark.filterwarnings("error")
def test_smooth_problems_on_a_small_budget(name):
    problem, evaluations, exact = SMOOTH[name]
    slope = jax.grad(partial(volume, problem, evaluations=evaluations))(1.0)
    assert slope == pytest.approx(exact, rel=0.05)


@pytest.mark.release
def test_a_rough_surface():
    def sphere(x, a):
        up, round_ = x[:2] * np.pi / 2
        ray = jnp.cos(up) * jnp.cos(round_), jnp.cos(up) * jnp.sin(round_), jnp.sin(up)
        return a * (1 + bowl(x[2:], a)) * jnp.array(ray)

    def problem(a):
        return mo.Problem(sphere, (0, np.ones(30)), args=a)

    angles = np.stack(np.meshgrid(*[np.linspace(0, 1, 9)] * 2), axis=-1).reshape(-1, 2)
    rough, true = (np.column_stack([angles, np.full((81, 28), y)]) for y in (0.53, 0.5))
    f = np.array([sphere(x, 1.0) for x in true], float)
    less, more = (moocore.hypervolume(f * (1 + h), ref=np.full(3, 2)) for h in (-1e-4, 1e-4))
    slope = jax.grad(partial(volume, problem, **exactly(rough)))(1.0)
    assert slope == pytest.approx((more - less) / 2e-4, rel=0.08)


@pytest.mark.release
def test_a_front_that_lacks_its_ends_is_refused():
    def problem(a):
        return mo.Problem(bowls, (-2, np.full(3, 2)), args=a)

    points = np.tile(np.linspace(0.35, 0.65, 60)[:, None], 3)  # each of them is optimal
    with pytest.raises(ValueError, match="not converged"):
        jax.grad(partial(volume, problem, **exactly(points)))(1.0)


@pytest.mark.release
def test_a_threshold_ends_the_front():
    def problem(a):
        return mo.Problem(bowls, (-2, np.full(3, 2)), args=a, thresholds=[0.49, None])

    # The front is (t², (a - t)²) up to t = 0.7, and its last point's box reaches to 2.
    exact = -(2 * 0.7**2 - 4 * 0.7**3 / 3) - 2 * 0.3 * (2 - 0.49)
    slope = jax.grad(partial(volume, problem, evaluations=3000))(1.0)
    assert slope == pytest.approx(exact, rel=0.03)


@pytest.mark.release
def test_a_run_that_missed_the_feasible_points_is_refused():
    with pytest.raises(ValueError, match="no feasible point.*Raise evaluations"):
        jax.grad(partial(volume, SMOOTH["equality"][0], evaluations=300))(1.0)


@pytest.mark.release
def test_the_advice_fits_the_call():
    with pytest.raises(ValueError, match="not converged.*Raise evaluations") as refusal:
        jax.grad(partial(volume, root(bowl, 200), evaluations=600, gradient=True))(1.0)
    assert "gradient=" not in str(refusal.value)


@pytest.mark.filterwarnings("error")
def test_a_kink_is_refused_only_if_the_number_is_wrong():
    def slope(drift):
        problem = root(lambda y, a: jnp.sum(jnp.abs(y - 0.5 - drift * (a - 1))), 4)
        return jax.grad(partial(volume, problem, **line_at(0.503, 4)))(1.0)

    assert slope(drift=0.0) == pytest.approx(-1 / 3, rel=0.05)
    with pytest.raises(ValueError, match="finite differences contradict.*smooth"):
        slope(drift=0.5)


NOT_SMOOTH = {
    "kinks at the ends alone": lambda x, a: jnp.abs(x[0] - jnp.array([0, a])) + x[1] ** 2,
    "plateaus": lambda x, a: jnp.round(1000 * jnp.array(bowls(x, a))) / 1000,
}


@pytest.mark.release
@pytest.mark.parametrize("name", NOT_SMOOTH)
def test_what_slopes_cannot_show_is_refused(name):
    def problem(a):
        return mo.Problem(NOT_SMOOTH[name], (-2, np.full(2, 2)), args=a)

    with pytest.raises(ValueError, match="not smooth"):
        jax.grad(partial(volume, problem, evaluations=5000))(1.0)


@pytest.mark.newest(only=["grad"])
@pytest.mark.release(but=["grad"])
@pytest.mark.parametrize("mode", [jax.grad, jax.jacfwd], ids=["grad", "jacfwd"])
def test_under_jit_and_vmap_only_the_far_run_gets_nan(mode):
    def front(a, height):
        return volume(root(bowl, 4), a, **line_at(height, 4))

    slopes = jax.jit(jax.vmap(mode(front), (None, 0)))
    with pytest.warns(UserWarning, match="NaN: the front has not converged"):
        near, far = np.asarray(slopes(1.0, jnp.array([0.65, 1.0])))
        jax.effects_barrier()
    assert near == pytest.approx(-1 / 3, rel=0.05) and np.isnan(far)
    with warnings.catch_warnings(action="error"):
        assert np.isfinite(slopes(1.0, jnp.array([0.65, 0.5]))).all()
        jax.effects_barrier()


@pytest.mark.release(but=["cuda"])
@pytest.mark.parametrize("platform", ["cuda", "no cpu backend"])
def test_the_derivative_needs_no_cpu_backend(platform, monkeypatch):
    devices = jax.local_devices

    def without_cpu(*arguments, backend=None):
        if backend == "cpu":
            raise RuntimeError("Unknown backend cpu")
        return devices(*arguments, backend=backend)

    slope = jax.jit(jax.grad(partial(volume, root(bowl, 4), **line_at(0.65, 4))))
    if platform == "cuda":
        lowered = slope.trace(1.0).lower(lowering_platforms=("cuda",))
    else:
        monkeypatch.setattr(jax, "local_devices", without_cpu)
        lowered = slope.lower(1.0)
        assert lowered.compile()(1.0) == pytest.approx(-1 / 3, rel=0.05)
    assert "callback" not in lowered.as_text()


@pytest.mark.release
def test_a_rough_learned_set_gives_the_true_motion_and_a_far_one_an_error():
    def designs(a, height):
        start = jnp.column_stack([POSITIONS, jnp.full((len(POSITIONS), 29), height)])
        return mo.learn_pareto_set(root(bowl, 30)(a), 0, initial=start, evaluations=1000)(WEIGHTS)

    # The front only stretches with a, so each preference keeps its first variable.
    moved = jax.jacfwd(designs)(1.0, 0.57)
    np.testing.assert_allclose(moved, np.tile([0] + [0.5] * 29, (3, 1)), atol=0.02)
    with pytest.raises(ValueError, match="not converged.*initial") as refusal:
        jax.jacfwd(designs)(1.0, 0.9)
    assert "gradient=" not in str(refusal.value)


@pytest.mark.release
def test_a_learned_set_follows_a_constraint_that_it_keeps_clear_of():
    def designs(a):
        ring = mo.Problem(lambda x: x, (0, [1.5, 1.5]), constraints=lambda x: a**2 - x @ x)
        angles = np.linspace(0, np.pi / 2, 30)
        start = 1.001 * np.column_stack([np.sin(angles), np.cos(angles)])
        return mo.learn_pareto_set(ring, 0, initial=start, evaluations=30_000)(WEIGHTS)

    x, dx = jax.jvp(designs, (1.0,), (1.0,))
    np.testing.assert_allclose(dx, x / np.linalg.norm(x, axis=1, keepdims=True), atol=0.07)


def test_a_second_derivative_is_refused():
    with pytest.raises(ValueError, match="only once"):
        jax.grad(jax.grad(partial(volume, root(bowl, 4), **line_at(0.5, 4))))(1.0)
