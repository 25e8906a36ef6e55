"""Networks as people write them: modules and parameters as variables, and as data."""

import pickle

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import BOX

import mogndo_jax as mo

SMALL = {"algorithm": mo.MOGNDO(population_size=20), "evaluations": 400}


class Net(eqx.Module):
    weight: jax.Array
    gain: jax.Array
    order: jax.Array
    key: jax.Array
    activation: object
    repeats: int
    is_shifted: bool
    rate: float

    def __call__(self, x):
        for _ in range(self.repeats):
            x = self.activation(self.weight[self.order] * x)
        return x + self.gain.astype(x.dtype) if self.is_shifted else x


def net(weight=0.5):
    arrays = jnp.full(2, weight), jnp.zeros(2, jnp.bfloat16), jnp.array([1, 0]), jax.random.key(3)
    return Net(*arrays, jnp.tanh, 2, True, 0.25)


def losses(model, key=None):
    assert_like_net(model)
    y = model(np.ones(2, np.float32))
    noise = 0 if key is None else 0.01 * jax.random.normal(key)
    return jnp.sum(y**2) + noise, jnp.sum((y - 1) ** 2)


def assert_like_net(model):
    assert (model.weight.dtype, model.gain.dtype) == (jnp.float32, jnp.bfloat16)
    assert (model.activation, model.repeats, model.rate) == (jnp.tanh, 2, 0.25)
    assert model.is_shifted is True and np.asarray(model.order).tolist() == [1, 0]
    assert jax.dtypes.issubdtype(model.key.dtype, jax.dtypes.prng_key)


def assert_solved(result):
    """The front runs from (0, 2) to (2, 0), through (0.5, 0.5)."""
    x, f = result.front()
    assert x.shape[1] == 4 and f.sum(axis=1).min() < 1.1 and np.all(f.min(axis=0) < 0.3)


def test_only_a_modules_float_arrays_are_variables():
    problem = mo.Problem(losses, (-1, 1), variables=net())
    x = np.array([0.5, 0.5, 0, 0])
    for each in (problem, problem.replace(name="other"), problem.replace(traceable=False)):
        assert each.num_variables == 4
        for row in (x, jnp.asarray(x)):
            assert_like_net(each.unflatten(row))
        assert each.unflatten(np.zeros((7, 4))).gain.shape == (7, 2)
        np.testing.assert_allclose(each(net()), losses(net()), rtol=1e-6)
        np.testing.assert_allclose(each(x), losses(net()), rtol=1e-6)


@pytest.mark.parametrize(
    "initial", [[0.25, 0.5], np.array([[0.25, 0.5]]), np.array([[[0.25], [0.5]]])]
)
def test_rows_serve_where_the_example_is_one_array(initial):
    optimizer = mo.Optimizer((0, 1), 0, variables=np.zeros((2, 1)), initial=initial, **SMALL)
    assert optimizer.ask(1).tolist() == [[0.25, 0.5]]


def test_a_problem_with_a_module_survives_pickling():
    first = eqx.nn.Linear(1, 2, key=jax.random.key(0))
    problem = mo.Problem(eqx.nn.Linear.__call__, (-1, 1), variables=first, args=np.ones(1))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(problem))(first), problem(first))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"variables": {"activation": jnp.tanh}, "bounds": (0, 1)}, "no numbers to search"),
        ({"initial": net()}, r"bounds=\(-1, 1\).*gradient=True"),
        ({"variables": net(), "gradient": True}, "pass them as initial="),
        ({"variables": net(), "bounds": (0, 1), "initial": {"w": 0}}, "another structure.*weight"),
    ],
)
def test_a_module_that_cannot_be_searched_is_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        mo.run(losses, 0, **keywords)


@pytest.mark.parametrize(
    "keep", [lambda model: model, lambda m: eqx.filter(m, eqx.is_inexact_array)]
)
def test_modules_serve_as_bounds(keep):
    problem = mo.Problem(losses, (keep(net(-2.0)), 1), variables=net())
    assert problem.bounds[0].tolist() == [-2, -2, 0, 0]
    assert mo.Problem(losses, (net(-2.0), net(3.0))).bounds[1].tolist() == [3, 3, 0, 0]


@pytest.mark.parametrize(
    ("example", "keywords", "searched"),
    [
        ({"a": 0, "b": [0, 0]}, {}, 3),
        ({"a": np.array([0, 0])}, {}, 2),
        ({"w": np.zeros(3), "b": 0, "c": 0.0}, {}, 5),
        ({"w": np.zeros(3), "n": np.array([0, 0])}, {"integers": [0, 1]}, 5),
        ({"w": np.zeros(3), "n": np.array([0, 0])}, {"bounds": (0, {"w": 1, "n": 9})}, 5),
        (None, {"bounds": ({"a": 0, "b": np.array([0, 0])}, {"a": 1, "b": 2})}, 3),
        ({"params": {"w": jnp.zeros(3)}, "step": jnp.array(7), "train": True}, {}, 3),
        ({"w": jnp.zeros(3), "activation": jnp.tanh, "layers": 2, "scale": 1.0}, {}, 4),
        ({"net": net(), "scale": 1.0}, {}, 5),
    ],
)
def test_which_leaves_of_an_example_are_searched(example, keywords, searched):
    problem = mo.Problem(losses, **{"bounds": (0, 1), "variables": example} | keywords)
    assert problem.num_variables == problem.replace().num_variables == searched
    leaves = jax.tree.leaves(problem.unflatten(np.full(searched, 0.5)))
    floats = [leaf for leaf in leaves if isinstance(leaf, np.ndarray) and np.all(leaf == 0.5)]
    assert sum(leaf.size for leaf in floats) == searched


@pytest.mark.release(but=["bounds"])
@pytest.mark.parametrize("way", ["bounds", "gradient", "stochastic"])
def test_a_module_is_a_starting_point(way):
    keywords = {"bounds": (-1, 1), **SMALL} if way == "bounds" else {way: True, "evaluations": 6000}
    assert_solved(mo.run(losses, 0, initial=net(), **keywords))
    for result in mo.run_batch(losses, range(2), initial=net(), **keywords):
        assert_solved(result)


@pytest.mark.release(but=["bounds"])
@pytest.mark.parametrize("way", ["bounds", "stochastic"])
def test_an_optimizer_hands_out_modules(way, tmp_path):
    keywords = {"bounds": (-1, 1), **SMALL} if way == "bounds" else {way: True}

    def opened():
        return mo.Optimizer(key=0, initial=net(), checkpoint=tmp_path / "net.npz", **keywords)

    x = (optimizer := opened()).ask()
    optimizer.tell([losses(optimizer.unflatten(row)) for row in x], x=x)
    assert opened().result().evaluations == len(x)
    assert way != "bounds" or x[0].tolist() == [0.5, 0.5, 0, 0]


def through(x, args):
    y = args["net"](x)
    return y[0] * (2 if args["mode"] == "double" else 1), 1 - y[0] + args["bend"](x[1])


DATA = {"net": net(), "mode": "double", "bend": jnp.square}


def test_functions_in_args_and_batch_args_are_common_to_all_runs():
    problem = mo.Problem(through, BOX, args=DATA)
    ensemble = eqx.filter_vmap(net)(jnp.array([0.5, 1.0]))
    runs = mo.run_batch(problem, 0, batch_args={"net": ensemble, "bend": jnp.abs}, **SMALL)
    for result, weight in zip(runs, (0.5, 1.0), strict=True):
        own = problem.replace(args=DATA | {"net": net(weight), "bend": jnp.abs})
        np.testing.assert_allclose(own(result.x), result.f, atol=1e-6)
    np.testing.assert_array_equal(mo.run(own, 0, **SMALL).f, runs[1].f)


@pytest.mark.release
@pytest.mark.parametrize("layout", ["threads", "vmap"])
def test_a_module_in_args_reaches_cheap_constraints_and_side_outputs(layout):
    problem = mo.Problem(
        lambda x, args: (through(x, args), args["net"](x)),
        BOX,
        args=DATA,
        has_aux=True,
        cheap_constraints=lambda x, args: args["net"](x)[0] - 0.2,
    )
    ensemble = eqx.filter_vmap(net)(jnp.array([0.5, 1.0]))
    options = {"batch_args": {"net": ensemble}, "grid": True, "layout": layout, **SMALL}
    runs = mo.run_batch(problem, range(2), **options)
    np.testing.assert_allclose(np.max(runs.aux[..., 0], axis=-1), 0.2, atol=0.01)


def test_a_problem_with_a_module_in_args_is_a_pytree_of_arrays():
    problem, x = mo.Problem(through, BOX, args=DATA), jnp.array([0.5, 0.5])
    np.testing.assert_allclose(jax.jit(lambda own: own(x))(problem), problem(x), rtol=1e-6)
    same = jax.tree.map(lambda leaf: leaf, problem)
    assert_like_net(same.args["net"])
    plain = problem.replace(args=DATA | {"net": np.sin, "bend": abs})
    assert pickle.loads(pickle.dumps(jax.tree.map(np.asarray, plain))).args["bend"] is abs


@pytest.mark.parametrize(
    ("batch_args", "message"),
    [
        ({"bend": jnp.abs}, "one row for each run"),
        ({"net": np.ones(2), "mode": ["a", "b"]}, r"batch_args\['mode'\] is a list.*np.array"),
        ({"mode": np.array(["a", "b"])}, r"batch_args\['mode'\].*indices"),
    ],
)
def test_rows_that_are_no_arrays_of_numbers_are_refused(batch_args, message):
    with pytest.raises(ValueError, match=message):
        mo.run_batch(through, 0, bounds=BOX, args=DATA, batch_args=batch_args)


@pytest.mark.release
@pytest.mark.parametrize("kind", ["nnx", "linen"])
def test_flax(kind):
    nnx, linen = pytest.importorskip("flax.nnx"), pytest.importorskip("flax.linen")
    x, layer = jnp.ones(1), linen.Dense(2)
    if kind == "nnx":
        rngs = nnx.Rngs(0)
        first = nnx.Sequential(nnx.Linear(1, 2, rngs=rngs), nnx.Dropout(0.0, rngs=rngs))
    else:
        first = layer.init(jax.random.key(0), x)

    def fit(model):
        y = model(x) if kind == "nnx" else layer.apply(model, x)
        return jnp.sum(y**2), jnp.sum((y - 1) ** 2)

    assert_solved(result := mo.run(fit, 0, initial=first, gradient=True, evaluations=6000))
    problem = mo.Problem(fit, (-9, 9), variables=first)
    np.testing.assert_allclose(problem(problem.unflatten(result.x[0])), result.f[0], atol=1e-5)


def test_a_run_leaves_the_callers_arrays_alive():
    """A step overwrites its large inputs, and the data of cheap constraints are among those."""
    data = {"table": jnp.linspace(0, 0.4, 3000), "half": jnp.ones(2, jnp.bfloat16)}
    bounds = jnp.zeros(2), jnp.ones(2)

    def limit(x, data):
        return x[0] - data["table"].mean() * data["half"][0]

    problem = mo.Problem(lambda x, _: (x[0], 1 - x[0]), bounds, args=data, cheap_constraints=limit)
    first, second = (mo.run(problem, 0, **SMALL).front()[1] for _ in range(2))
    np.testing.assert_array_equal(first, second)
    assert 0.18 < first[:, 0].max() < 0.2001 and data["table"][-1] == np.float32(0.4)
