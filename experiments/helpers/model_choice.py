"""Two problems of choosing a model and tuning it, and the same for Optuna's TPE.

Each has the error on held-out data, and the logarithm of the numbers that the model stores.
"""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn import datasets, ensemble, linear_model, neighbors, preprocessing, svm, tree

import mogndo_jax as mo

_PENALTY, _SHARE = mo.Real(1e-3, 1e3, log=True), mo.Real(0.05, 1)
_KERNEL = mo.Choice(
    {
        "linear": {"kernel": "linear"},
        "rbf": {"kernel": "rbf", "gamma": mo.Real(1e-4, 1, log=True)},
        "poly": {"kernel": "poly", "degree": mo.Integer(2, 4), "coef0": mo.Real(0, 2)},
    }
)
_TREE = {"max_depth": mo.Integer(1, 12), "min_samples_leaf": mo.Integer(1, 40, log=True)}
_FOREST = {"n_estimators": mo.Integer(2, 20, log=True), "max_features": _SHARE, **_TREE}
_NEIGHBOURS = {"n_neighbors": mo.Integer(1, 15), "weights": mo.Choice(["uniform", "distance"])}
VARIABLES = {
    "digits": {
        "rows": _SHARE,
        "model": mo.Choice(
            {
                "tree": (tree.DecisionTreeClassifier, _TREE),
                "forest": (ensemble.ExtraTreesClassifier, _FOREST),
                "neighbours": (neighbors.KNeighborsClassifier, _NEIGHBOURS),
                "svm": (svm.SVC, {"C": _PENALTY}, _KERNEL),
            }
        ),
    },
    "friedman": {
        "rows": _SHARE,
        "model": mo.Choice(
            {
                "lasso": (linear_model.Lasso, {"alpha": mo.Real(1e-3, 3, log=True)}),
                "forest": (ensemble.RandomForestRegressor, _FOREST),
                "boosting": (
                    ensemble.GradientBoostingRegressor,
                    {
                        "n_estimators": mo.Integer(2, 40, log=True),
                        "max_depth": mo.Integer(1, 5),
                        "learning_rate": mo.Real(0.03, 1, log=True),
                    },
                ),
                "svm": (svm.SVR, {"C": _PENALTY, "epsilon": mo.Real(0.05, 4, log=True)}, _KERNEL),
            }
        ),
    },
}


@functools.cache
def _data(name: str) -> tuple[np.ndarray, np.ndarray]:
    if name == "digits":
        x, y = datasets.load_digits(return_X_y=True)
    else:
        x, y = datasets.make_friedman1(900, noise=0.5, random_state=0)
    rows = np.random.default_rng(0).permutation(len(x))[:900]
    return preprocessing.scale(x)[rows], y[rows]


def _size(model: Any) -> int:
    if hasattr(model, "support_vectors_"):
        return model.support_vectors_.size
    if hasattr(model, "coef_"):
        return np.count_nonzero(model.coef_)
    if hasattr(model, "n_samples_fit_"):
        return model.n_samples_fit_ * model.n_features_in_
    return sum(2 * each.tree_.node_count for each in np.ravel(getattr(model, "estimators_", model)))


def train(name: str, point: dict[str, Any]) -> tuple[float, float]:
    (x, y), (kind, *parts), rows = _data(name), point["model"], round(400 * point["rows"])
    model = kind(**{key: value for part in parts for key, value in part.items()})
    repeatable = {"random_state": 0, "max_iter": 20_000}
    model.set_params(**{key: repeatable[key] for key in repeatable.keys() & model.get_params()})
    with warnings.catch_warnings(action="ignore"):
        model.fit(x[:rows], y[:rows])
    error = min(1 - model.score(x[400:], y[400:]), 1)
    return error, np.log10(1 + _size(model))


def problem(name: str) -> mo.Problem:
    function = functools.partial(train, name)
    return mo.Problem(function, variables=VARIABLES[name], traceable=False, name=name)


def _suggested(trial: Any, path: str, node: Any) -> Any:
    """The point as a user of Optuna would draw it: only the chosen option's variables."""
    if isinstance(node, mo.Choice):
        options = node.options if isinstance(node.options, dict) else {o: o for o in node.options}
        label = trial.suggest_categorical(path, list(options))
        return _suggested(trial, f"{path}.{label}", options[label])
    if isinstance(node, mo.Real | mo.Integer):
        draw: Callable = trial.suggest_float if type(node) is mo.Real else trial.suggest_int
        return draw(path, node.low, node.high, log=node.log)
    if isinstance(node, dict):
        return {key: _suggested(trial, f"{path}.{key}", value) for key, value in node.items()}
    if isinstance(node, tuple):
        return tuple(_suggested(trial, f"{path}.{at}", part) for at, part in enumerate(node))
    return node


def tpe(name: str, seed: int, evaluations: int) -> np.ndarray:
    """The objectives of every trial, in order."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler(seed=seed)
    study = optuna.create_study(directions=["minimize"] * 2, sampler=sampler)
    study.optimize(lambda trial: train(name, _suggested(trial, "", VARIABLES[name])), evaluations)
    return np.array([trial.values for trial in study.trials])
