"""The features and the ways to evaluate that test_battery.py crosses.

Every problem has the front f0 + f1 = 1, along the variable t. A feature adds variables, a waste
that is zero at their best values, or keywords. A new one joins with one line in `FEATURES`.
"""

import itertools
import json
import random
import signal
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import mogndo_jax as mo

NOISE, TOLERANCE, THRESHOLD = 0.01, 0.05, 0.7


class Feature(NamedTuple):
    variable: Any = None
    waste: Any = None  # of that variable's value
    keywords: dict | None = None  # of `Problem`
    holds: Any = None  # where it leaves the front as it is, by t


FEATURES = {
    "log": Feature(mo.Real(1e-4, 1, log=True), lambda rate: (rate**0.25 - 0.3) ** 2 / 2),
    "integer": Feature(mo.Integer(0, 5), lambda count: (count - 2) ** 2 / 50),
    "choice": Feature(mo.Choice({"max": 0.2, "min": 0.0, "=1": 0.1}), lambda price: price),
    "simplex": Feature(mo.Simplex(3), lambda mix: mix[0] / 5),
    "permutation": Feature(mo.Permutation(3), lambda order: (order[0] != 1) / 10),
    "step": Feature(mo.Real(0, 2, step=0.25), lambda wall: (wall - 0.75) ** 2 / 8),
    "conditional": Feature(
        mo.Choice(
            {
                "solid": {"loss": 0.15, "size": mo.Real(0, 1)},
                "hollow": {"loss": mo.Real(0, 0.02), "size": 0.5},
            }
        ),
        lambda part: part["loss"] + (part["size"] - 0.5) ** 2 / 5,
    ),
    "thresholds": Feature(keywords={"thresholds": [THRESHOLD, None]}),
    "constraints": Feature(
        keywords={"constraints": lambda v, key=None: 0.1 - v["t"]}, holds=lambda t: t >= 0.1
    ),
    "returned": Feature(holds=lambda t: t <= 0.9),  # a constraint in an `Evaluation`
    "cheap": Feature(
        keywords={"cheap_constraints": lambda v: v["t"] + v["u"] - 0.8}, holds=lambda t: t <= 0.8
    ),
    "equality": Feature(
        mo.Real(0, 1), keywords={"equalities": lambda v, key=None: v["equality"] - v["t"] / 2}
    ),
    "aux": Feature(keywords={"has_aux": True}),
    "noise": Feature(keywords={"stochastic": True}),
    "maximize": Feature(keywords={"maximize": [1]}),
    "initial": Feature(),
    "known": Feature(),  # `initial` with values
    "table": Feature(),  # `initial` as a data frame, in which one row lacks its values
    "failures": Feature(holds=lambda t: abs(t - 0.5) > 0.05),
}
ALGORITHMS = {
    "default": ("mogndo-plus", 4000),
    "surrogate": ("surrogate", 64),
    "niching": (mo.Niching(population_size=40), 4000),
    "plain": (mo.MOGNDO(population_size=40, archive_size=600), 2000),
}
EXCLUDED = {("surrogate", "equality"), *itertools.combinations(("initial", "known", "table"), 2)}


class Case(NamedTuple):
    way: str
    algorithm: str
    features: tuple[str, ...]

    def __str__(self):
        return "-".join([self.way, self.algorithm, *self.features])

    @property
    def is_traced(self):
        return self.way in ("traced", "batch")


def objectives(v, features):
    """Both to be minimized, and without noise."""
    waste = v["u"] / 4 + sum(FEATURES[n].waste(v[n]) for n in features if FEATURES[n].waste)
    return v["t"] + waste, 1 - v["t"] + waste


def may_be_called(v, features, numpy):
    """Inside the bounds, on the grids, and where the cheap constraints hold."""
    checks = [v["t"] + v["u"] <= 0.8 + 1e-6] * ("cheap" in features)
    for name, kind in variables_of(features).items():
        value = None if isinstance(kind, mo.Choice) else numpy.asarray(v[name])
        if isinstance(kind, mo.Real | mo.Integer):
            checks += [value >= kind.low * (1 - 1e-6), value <= kind.high]
            checks += [value % (kind.step or 1) == 0] * bool(kind.step or type(kind) is mo.Integer)
        elif isinstance(kind, mo.Simplex):
            checks += [abs(value.sum() - 1) < 1e-5, value.min() >= 0]
        elif isinstance(kind, mo.Permutation):
            checks += [numpy.all(numpy.sort(value) == numpy.arange(kind.size))]
    return numpy.all(numpy.array(checks))


def variables_of(features):
    own = {name: FEATURES[name].variable for name in features if FEATURES[name].variable}
    return {"t": mo.Real(0, 1), "u": mo.Real(0, 1), **own}


def uncoded_variables_of(features):
    """Return the same columns without the scales that change a starting point's last digits."""
    plain = {"log": mo.Real(0, 1), "simplex": mo.Real(0, 1, shape=3)}
    return {name: plain.get(name, kind) for name, kind in variables_of(features).items()}


def side_outputs(v):
    return {"seed": v["t"] + v["u"], "both": [v["t"], v["u"]]}


def keywords_of(case, calls=None):
    """Return the keywords of the case's `Problem`.

    A Python function notes its calls in a file. A traced one would ruin the front instead.
    """
    features, numpy = case.features, jnp if case.is_traced else np

    def function(v, key=None):
        f, allowed = numpy.array(objectives(v, features)), may_be_called(v, features, numpy)
        if key is not None and case.is_traced:
            f += NOISE * jax.random.normal(key, (2,))
        elif key is not None:
            f += NOISE * np.random.default_rng(key).normal(size=2)
        fails = ("failures" in features) & (abs(v["t"] - 0.5) <= 0.05)
        f = numpy.where(allowed, numpy.where(fails, np.nan, f), -9)
        if calls:
            with open(calls, "a") as file:
                design = np.hstack(
                    jax.tree.leaves([v[name] for name in variables_of(features)])
                ).tolist()
                print(json.dumps([design, f.tolist(), bool(allowed)]), file=file)
        if not case.is_traced and fails and v["t"] < 0.5:
            raise RuntimeError("no mesh")
        f = f * np.array([1, -1 if "maximize" in features else 1])
        values = mo.Evaluation(f, v["t"] - 0.9) if "returned" in features else f
        return (values, side_outputs(v)) if "aux" in features else values

    keywords = {k: v for name in features for k, v in (FEATURES[name].keywords or {}).items()}
    return keywords | {
        "fn": function,
        "variables": variables_of(features),
        "traceable": case.is_traced,
        "tolerance": TOLERANCE,
        "objective_names": ["cost", "error"],
    }


def cells_of(design):
    """Return one of `initial_of`'s designs as a row of a table, with the manual's column names."""
    cells = {}
    for name, value in design.items():
        if name == "conditional":
            cells[name] = "solid"
            cells |= {"conditional.solid.size": value["size"], "conditional.hollow.loss": None}
        elif isinstance(value, list):
            cells |= {f"{name}[{at}]": each for at, each in enumerate(value)}
        else:
            cells[name] = value
    return cells


def initial_of(case):
    """Poor designs, of which one breaks each limit on t."""
    usual = {"u": 0.1, "log": 1, "integer": 0, "choice": "max", "step": 2, "permutation": [0, 1, 2]}
    usual["conditional"] = {"loss": 0.15, "size": 0.25}
    designs = [
        usual | {"t": t, "equality": t / 2, "simplex": [1, 0, 0]} for t in (0.01, 0.3, 0.75, 0.99)
    ]
    designs = [{name: design[name] for name in variables_of(case.features)} for design in designs]
    if {"known", "table"}.isdisjoint(case.features):
        return designs if "initial" in case.features else None
    features = tuple(name for name in case.features if name not in ("cheap", "noise"))
    exact = case._replace(way="python", features=features)
    problem, rows = mo.Problem(**keywords_of(exact)), list(map(cells_of, designs))
    # In a flat row, a choice is its option's number, and an unused variable may have any value.
    numbers = {"max": 0, "solid": 0, None: 0.01}
    x = np.array([[numbers.get(cell, cell) for cell in row.values()] for row in rows], float)
    if "known" in case.features:
        return designs, problem.evaluate(x)
    table, (f, g, h) = pd.DataFrame(rows), problem.evaluate(x)
    table[["cost", "error"]] = np.where(x[:, :1] == 0.3, np.nan, f)
    for letter, part in (("g", g), ("h", h)):
        table = table.assign(**{f"{letter}{at + 1}": own for at, own in enumerate(part.T)})
    return table.iloc[:, ::-1]


def traced(keywords, folder, **options):
    problem = mo.Problem(**keywords)
    options["checkpoint"], half = folder / "run.npz", options["evaluations"] // 2
    mo.run(problem, 0, callback=lambda result: result.evaluations >= half, **options)
    return mo.run(problem, 0, **options)


def batch(keywords, folder, **options):
    """A grid over one entry of `args`. Only its last row is the problem itself."""

    def shifted(function):
        return function and (
            lambda v, args, **key: function(v | {"u": v["u"] + args["shift"] - args["zero"]}, **key)
        )

    names = "fn", "constraints", "equalities", "cheap_constraints"
    functions = {name: shifted(keywords.get(name)) for name in names}
    problem = mo.Problem(**keywords).replace(**functions, args={"shift": 0.5, "zero": 0.0})
    rows = {"shift": np.float32([0.1, 0])}
    return mo.run_batch(problem, range(2), batch_args=rows, grid=True, **options)[1][1]


def python(keywords, folder, **options):
    return mo.run(mo.Problem(**keywords), 0, journal=folder / "journal.csv", **options)


def workers(keywords, folder, **options):
    """Two finish in an order that does not repeat, so they serve the one with a wide margin."""
    return python(keywords, folder, workers=1 + (options["algorithm"] == "mogndo-plus"), **options)


def resumed(keywords, folder, **options):
    """After Ctrl-C within a generation, and after an error in the user's callback."""
    function, count, budget = keywords["fn"], itertools.count(), options["evaluations"]

    def interrupted(v, **key):
        if next(count) == budget // 3:
            signal.raise_signal(signal.SIGINT)
        return function(v, **key)

    def faulty(result):
        if result.evaluations >= 2 * budget // 3:
            raise ZeroDivisionError

    keywords = keywords | {"fn": interrupted}
    options["checkpoint"] = folder / "run.npz"
    signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
    assert python(keywords, folder, **options).evaluations == budget // 3
    try:
        python(keywords, folder, callback=faulty, **options)
    except ZeroDivisionError:
        return python(keywords, folder, reuse=True, **options)


def optimizer(keywords, folder, **options):
    """Out of order, through rounded designs, and by a new object now and then.

    Half of the known designs are added on the way.
    """
    later = None
    if isinstance(options["initial"], tuple):
        designs, values = options["initial"]
        options["initial"] = designs[:2], mo.Evaluation(*(part[:2] for part in values))
        later = designs[2:], *(part[2:] for part in values)
    generator, left = np.random.default_rng(0), options["evaluations"]
    problem, most = mo.Problem(**keywords), max(4, left // 30)
    stochastic, has_aux = keywords.get("stochastic"), keywords.get("has_aux")
    for turn in itertools.count():
        if turn % 10 == 0:
            own = mo.Optimizer(problem, 0, checkpoint=folder / "run.npz", **options)
        if turn == 3 and later:
            own.add(*later)
        if own.done:
            return own.result()
        if left and not (stochastic and len(own.pending)):
            left -= len(own.ask(most))
        rows, told = generator.permutation(own.pending)[: most - 1], []
        for row in rows:
            key = {"key": generator.integers(2**31, size=2)} if stochastic else {}
            try:
                output = keywords["fn"](own.unflatten(row), **key)
            except RuntimeError:
                own.tell(np.nan, x=row)
                continue
            told.append((row, *(output if has_aux else (output, None))))
        if told:
            x, values, aux = map(list, zip(*told, strict=True))
            twins = np.abs(own.pending[:, None] - x).max(axis=2) < 1e-9  # rounding would swap them
            x = np.where(twins.sum(axis=0)[:, None] > 1, x, np.round(x, 11))
            own.tell(values, x=x, aux=aux)


WAYS = {way.__name__: way for way in (traced, python, workers, optimizer, batch, resumed)}


def _pairs(case):
    """Those of a way, an algorithm, and a feature that is on or off."""
    settings = [
        case.way,
        case.algorithm,
        *(n if n in case.features else f"no {n}" for n in FEATURES),
    ]
    return set(itertools.combinations(settings, 2))


def all_pairs(seed=0):
    """Few cases that hold every pair that is not excluded, chosen greedily among random ones."""
    generator, candidates = random.Random(seed), {}
    while len(candidates) < 3000:
        features = tuple(name for name in FEATURES if generator.random() < 0.5)
        case = Case(generator.choice([*WAYS]), generator.choice([*ALGORITHMS]), features)
        if EXCLUDED.isdisjoint(pairs := _pairs(case)):
            candidates[case] = pairs
    cases, missing = [], set().union(*candidates.values())
    while missing:
        cases.append(max(candidates, key=lambda case: len(candidates[case] & missing)))
        missing -= candidates[cases[-1]]
    return cases


def _merit(chosen):
    """More features are better, and then less compiling, of which the surrogate takes the most."""
    features = [name for case in chosen for name in case.features]
    slow = sum(len(case.features) for case in chosen if case.algorithm == "surrogate")
    return len(set(features)), -slow, -len(features)


def sample(cases):
    """A case for each algorithm. Together they hold every feature, each in as few as can be."""
    groups = ([case for case in cases if case.algorithm == name] for name in ALGORITHMS)
    return max(itertools.product(*groups), key=_merit)


def one_for_each_way(cases):
    """A case for each way. Together they hold every feature, each in as few as can be.

    The default takes both traced ways. Each algorithm takes one of the four Python ways.
    """
    python_ways = [way for way in WAYS if way not in ("traced", "batch")]
    choices = []
    # Plain MOGNDO needs four times the budget under noise.
    cases = [case for case in cases if case.algorithm != "plain" or "noise" not in case.features]
    for algorithms in itertools.permutations(ALGORITHMS):
        pairs = (
            ("traced", "default"),
            ("batch", "default"),
            *zip(python_ways, algorithms, strict=True),
        )
        choices += itertools.product(*([c for c in cases if c[:2] == pair] for pair in pairs))
    return max(choices, key=_merit)
