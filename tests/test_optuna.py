"""Our sampler in real Optuna studies."""

import pickle

import moocore
import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

import mogndo_jax as mo

optuna.logging.set_verbosity(optuna.logging.ERROR)
QUICK = mo.NSGA2(population_size=20)  # compiles sooner than the default


def objective(trial):
    """Its front is cost = yield, with y = 0.3, 3 layers, a rate of 0.01 and the kind None."""
    x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1, step=0.1)
    layers, rate = (
        trial.suggest_int("layers", 1, 9, step=2),
        trial.suggest_float("rate", 1e-4, 1, log=True),
    )
    kind = trial.suggest_categorical("kind", ["a", None, 2])
    trial.suggest_int("single", 4, 4)
    miss = (
        (y - 0.3) ** 2
        + (layers - 3) ** 2 / 40
        + (np.log10(rate) + 2) ** 2 / 4
        + (kind is not None) / 4
    )
    return x, x - miss


def study_with(sampler, **keywords):
    return optuna.create_study(directions=["minimize", "maximize"], sampler=sampler, **keywords)


def share(study):
    """Of the exact front's hypervolume."""
    f = [trial.values for trial in study.best_trials]
    return moocore.hypervolume(f, ref=[1, 0], maximise=[False, True]) / 0.5


def designs(study):
    return [tuple(trial.params.items()) for trial in study.trials]


@pytest.mark.release(but=["40-0.8"])
@pytest.mark.parametrize(("trials", "least"), [(40, 0.8), (1000, 0.97)])
def test_it_finds_the_front_where_random_trials_do_not(trials, least):
    ours, random = (
        study_with(s) for s in (mo.optuna.Sampler(0, trials), optuna.samplers.RandomSampler(0))
    )
    for study in (ours, random):
        study.optimize(objective, trials)
    assert share(ours) > least > share(random) and len(set(designs(ours))) == trials


def test_a_seed_repeats_a_study_and_a_study_may_outlast_its_expected_trials():
    studies = [study_with(mo.optuna.Sampler(seed, 30, QUICK)) for seed in (1, 1, 2)]
    for study in studies:
        study.optimize(objective, 90)
    assert designs(studies[0]) == designs(studies[1]) != designs(studies[2])


def test_a_resumed_study_goes_on_from_what_it_has(tmp_path):
    """The only good trial is the user's own. A sampler that has not learnt it stays far away."""
    keywords = {
        "storage": f"sqlite:///{tmp_path}/study.db",
        "study_name": "s",
        "load_if_exists": True,
    }

    def needle(trial):
        x = np.array([trial.suggest_float(f"x{k}", 0, 1) for k in range(5)])
        return np.abs(x - 0.9).max(), -np.abs(x - 0.9).sum()

    first = study_with(optuna.samplers.RandomSampler(0), **keywords)
    first.enqueue_trial({f"x{k}": 0.9 for k in range(5)})
    first.optimize(needle, 3)
    processes = [study_with(mo.optuna.Sampler(0, 100, QUICK), **keywords) for _ in range(2)]
    for study in processes * 2:  # both have the same seed
        study.optimize(needle, 22)
    copied = study_with(pickle.loads(pickle.dumps(processes[0].sampler)), **keywords)
    copied.optimize(needle, 2)
    later = [trial.values[0] for trial in copied.trials[3:]]
    assert sum(value < 0.1 for value in later) >= 3
    assert len(set(designs(copied)[:47])) == 47


def test_threads_constraints_and_trials_that_fail():
    def troubled(trial):
        x, value = objective(trial)
        if trial.number % 7 == 3:
            raise optuna.TrialPruned
        if trial.params["layers"] == 9:
            raise ArithmeticError
        trial.set_constraint("floor", 0.6 - x)
        if trial.number > 30:
            trial.set_constraint("late", x - 0.9)
        return x, value

    study = study_with(mo.optuna.Sampler(0, 400, QUICK))
    study.optimize(troubled, 400, n_jobs=3, catch=ArithmeticError)
    assert {trial.state for trial in study.trials} == {
        TrialState.COMPLETE,
        TrialState.FAIL,
        TrialState.PRUNED,
    }
    last = study.trials[-100:]
    assert np.mean([0.6 <= trial.params["x"] <= 0.9 for trial in last]) > 0.7  # 0.3 by chance
    assert np.mean([trial.state == TrialState.FAIL for trial in last]) < 0.1


def test_parameters_that_only_some_trials_have_and_fixed_ones():
    def conditional(trial):
        kind = trial.suggest_categorical("kind", ["flat", "deep"])
        depth = trial.suggest_float("depth", 1, 2) if kind == "deep" else 0
        return depth, depth

    study = study_with(mo.optuna.Sampler(0, 60, QUICK))
    study.optimize(conditional, 30)
    study.enqueue_trial({"depth": 1.5})
    study.optimize(conditional, 10)
    depths = [trial.params["depth"] for trial in study.trials if trial.params["kind"] == "deep"]
    assert len(set(depths)) > 3 and len(depths) < 40


def test_a_study_with_one_objective_is_refused_by_name():
    study = optuna.create_study(study_name="lonely", sampler=mo.optuna.Sampler())
    with pytest.raises(ValueError, match="'lonely' has one objective"):
        study.optimize(lambda trial: trial.suggest_float("x", 0, 1), 1)


@pytest.mark.parametrize("form", ["study", "frame", "file"])
def test_a_study_is_earlier_data(form, tmp_path):
    def limited(trial):
        x = trial.suggest_float("x", 0, 1)
        if trial.number == 2:
            raise ArithmeticError
        y = trial.suggest_float("y", 0, 1)
        trial.set_constraint("floor", 0.5 - x)
        return x, x - y

    study = study_with(optuna.samplers.RandomSampler(0))
    study.optimize(limited, 30, catch=ArithmeticError)
    study.trials_dataframe().to_csv(tmp_path / "trials.csv")
    initial = {"study": study, "frame": study.trials_dataframe(), "file": tmp_path / "trials.csv"}[
        form
    ]
    names = {"variable_names": ["x", "y"], "objective_names": ["cost", "yield"], "maximize": [1]}
    known = mo.Optimizer(([0, 0], [1, 1]), 0, algorithm="mogndo", initial=initial, **names).result()
    assert known.front()[1].tolist() == sorted(trial.values for trial in study.best_trials)
