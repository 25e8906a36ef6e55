"""Tasks as people write them for Optuna: three that tune a model, and three designs."""

import functools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from sklearn import datasets, linear_model, metrics, preprocessing, svm, tree

import mogndo_jax as mo
from experiments.helpers import costly


class Task(NamedTuple):
    objective: Callable[[Any], tuple[float, ...]]  # of a trial
    objectives: int
    volume: Callable[[np.ndarray], float]  # of the feasible trials' values


@functools.cache
def _data(name: str) -> tuple[np.ndarray, ...]:
    """Rows to train on with their targets, and as many to test on."""
    x, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    rows = np.random.default_rng(0).permutation(len(x))[:500]
    x, y = preprocessing.scale(x)[rows], y[rows]
    return x[::2], y[::2], x[1::2], y[1::2]


def decision_tree(trial: Any) -> tuple[float, float]:
    """Both objectives are steps: the area above the ROC curve, and the number of nodes."""
    x, y, test_x, test_y = _data("breast_cancer")
    model = tree.DecisionTreeClassifier(
        max_depth=trial.suggest_int("max_depth", 1, 10),
        min_samples_leaf=trial.suggest_int("min_samples_leaf", 1, 60, log=True),
        ccp_alpha=trial.suggest_float("ccp_alpha", 1e-5, 0.1, log=True),
        criterion=trial.suggest_categorical("criterion", ["gini", "entropy"]),
        max_features=trial.suggest_float("max_features", 0.1, 1),
        random_state=0,
    ).fit(x, y)
    return 1 - metrics.roc_auc_score(
        test_y, model.predict_proba(test_x)[:, 1]
    ), model.tree_.node_count


def sparse_regression(trial: Any) -> tuple[float, float]:
    """An elastic net on the features and their products: its error, and its number of terms."""
    x, y, test_x, test_y = _data("diabetes")
    terms = preprocessing.PolynomialFeatures(trial.suggest_int("degree", 1, 2), include_bias=False)
    model = linear_model.ElasticNet(
        alpha=trial.suggest_float("alpha", 1e-2, 1e3, log=True),
        l1_ratio=trial.suggest_float("l1_ratio", 0.05, 1),
        positive=trial.suggest_categorical("positive", [False, True]),
        max_iter=trial.suggest_int("max_iter", 2, 200, log=True),
    )
    with warnings.catch_warnings(action="ignore"):
        model.fit(terms.fit_transform(x), y)
    return 1 - model.score(terms.transform(test_x), test_y), np.count_nonzero(model.coef_)


def support_vectors(trial: Any) -> tuple[float, float]:
    """The error on digits, and the support vectors. Only one kernel has a degree."""
    x, y, test_x, test_y = _data("digits")
    rows = trial.suggest_int("rows", 30, 150)
    kernel = trial.suggest_categorical("kernel", ["rbf", "poly", "sigmoid"])
    model = svm.SVC(
        C=trial.suggest_float("C", 1e-2, 1e3, log=True),
        gamma=trial.suggest_float("gamma", 1e-4, 1, log=True),
        coef0=trial.suggest_float("coef0", -1, 2),
        kernel=kernel,
        degree=trial.suggest_int("degree", 2, 4) if kernel == "poly" else 3,
    ).fit(x[:rows], y[:rows])
    return 1 - model.score(test_x, test_y), len(model.support_)


def _tuning(objective: Callable[[Any], tuple[float, float]], *worst: float) -> Task:
    """The hypervolume is a share of the box from 0 to the `worst` values."""
    return Task(objective, 2, lambda f: float(mo.metrics.hypervolume(f / worst, [1, 1])))


def _design(name: str) -> Task:
    """The hypervolume is a share of the best known one."""
    return Task(*costly.for_optuna(name), functools.partial(costly.share, name))


@functools.cache
def task(name: str) -> Task:
    return TUNING[name] if name in TUNING else _design(name)


def study_of(name: str, sampler: Any, trials: int) -> Any:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(directions=["minimize"] * task(name).objectives, sampler=sampler)
    study.optimize(task(name).objective, trials)
    return study


def volume(name: str, study: Any) -> float:
    trials = [each for each in study.get_trials(deepcopy=False) if each.values]
    f = [each.values for each in trials if all(g <= 0 for g in each.constraints.values())]
    return task(name).volume(np.array(f)) if f else 0.0


TUNING = {
    "decision tree": _tuning(decision_tree, 0.15, 30),
    "elastic net": _tuning(sparse_regression, 1, 20),
    "support vectors": _tuning(support_vectors, 0.5, 150),
}
