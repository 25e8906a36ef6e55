"""Whose stored work is it? The problem's, and that of the algorithm's class and settings."""

import dataclasses
import enum
import json
import sys

import numpy as np
import pytest
import seams
from released import Own
from support import BOX, assert_same, line, troubled

import mogndo_jax as mo

SHORT = {"evaluations": 300}


def test_a_changed_tuple_is_refused_by_name(tmp_path):
    options = SHORT | {"checkpoint": tmp_path / "run.npz"}
    first = mo.run(troubled(), 0, algorithm=Own(), **options)
    with pytest.raises(ValueError, match=r"weights is \[1.0, 0.5\] there and \[1.0, 0.7\] here"):
        mo.run(troubled(), 0, algorithm=Own(weights=(1.0, 0.7)), **options)
    assert_same(mo.run(troubled(), 0, algorithm=Own(), **options), first)


class Mode(enum.Enum):
    FAST, SLOW = 1, 2


@dataclasses.dataclass(frozen=True)
class Options:
    depth: int


class Holder(mo.Algorithm):
    setting: object = None


@pytest.mark.parametrize(
    "pair",
    [
        ("best", "rand"),
        (None, (1,)),
        ([1, (2, 3)], [1, (2, 4)]),
        ({"a": 1}, {"a": 2}),
        ({"a", "b"}, {"a", "c"}),
        (np.float32(1), np.float32(2)),
        (np.zeros(500), np.eye(1, 500, 499)[0]),
        (Mode.FAST, Mode.SLOW),
        (Options(1), Options(2)),
        (np.sin, np.cos),
        (mo.MOGNDO(divisions=5), mo.MOGNDO(divisions=6)),
        ((mo.NSGA2(),), (mo.NSGA3(),)),
        (float("nan"), 1.0),
    ],
)
def test_every_kind_of_setting_is_told_apart_and_survives_json(pair):
    first, second = (seams.stored_settings(Holder(setting=each)) for each in pair)
    assert first != second and json.loads(json.dumps([first, second])) == [first, second]


def test_an_inner_algorithm_hides_no_setting_of_the_outer():
    sizes = (Holder(population_size=size, setting=mo.MOGNDO()) for size in (20, 30))
    assert len({seams.stored_settings(each)["population_size"] for each in sizes}) == 2


def scaled_by(factor):
    class Scaled(Own):
        def propose(self, draw, state):
            return factor * super().propose(draw, state)[0], state.memory

    return Scaled()


@pytest.mark.parametrize("upgraded", ["jax", "optax", "mogndo_jax", "python"])
def test_an_edited_algorithm_is_refused_but_an_upgrade_is_not(upgraded, tmp_path):
    """An upgrade changes every hash of code, so the file's hashes are spoilt here."""
    path = tmp_path / "run.npz"
    first = mo.run(troubled(), 0, algorithm=scaled_by(1.0), checkpoint=path, **SHORT)
    with pytest.raises(ValueError, match="algorithm's code has changed"):
        mo.run(troubled(), 0, algorithm=scaled_by(0.9), checkpoint=path, **SHORT)
    arrays = dict(np.load(path))
    header = json.loads(arrays["header"].item()) | dict.fromkeys(("algorithm", "computation"), "0")
    if upgraded == "python":
        header["tools"] = "0"
    else:
        header["libraries"][upgraded] = "0.0.1"
    np.savez(path, **arrays | {"header": json.dumps(header)})
    assert_same(mo.run(troubled(), 0, algorithm=scaled_by(1.0), checkpoint=path, **SHORT), first)


class Tensor:
    """As one on a GPU."""

    def __init__(self, value):
        self.value = value

    def __array__(self, *_, **__):
        raise TypeError("can't convert cuda:0 device type tensor to numpy")

    def __repr__(self):
        raise RuntimeError("no device")


@pytest.mark.parametrize("as_args", [False, True])
def test_an_object_that_refuses_to_be_an_array_is_still_followed(as_args, tmp_path):
    tensor = Tensor(1.0)

    def function(x, own=tensor):
        return x[0], own.value - x[0] + x[1]

    options = SHORT | {"checkpoint": tmp_path / "run.npz", "algorithm": "mogndo"}
    problem = mo.Problem(function, BOX, traceable=False, **{"args": tensor} if as_args else {})
    assert mo.run(problem, 0, **options).evaluations == 300
    tensor.value = 2.0
    with pytest.raises(ValueError, match="args" if as_args else "f2 is"):
        mo.run(problem, 0, **options)


@pytest.mark.parametrize("name", ["my-packages", "site-packages"])
def test_only_what_an_installer_lists_is_a_library(name, tmp_path, monkeypatch):
    folder = tmp_path / name
    (folder / "theirs-1.0.dist-info").mkdir(parents=True)
    (folder / "theirs-1.0.dist-info" / "RECORD").write_text("theirs/__init__.py,,\n")
    monkeypatch.syspath_prepend(folder)
    assert seams.is_a_library(folder / "theirs" / "core.py")
    assert not seams.is_a_library(folder / "mine.py")
    assert all(seams.is_a_library(module.__file__) for module in (np, json, mo))
    assert not seams.is_a_library(sys.modules[line.__module__].__file__)


def test_a_study_sees_an_edit_in_a_folder_named_like_a_librarys(tmp_path):
    (folder := tmp_path / "my-packages").mkdir()

    def height(value):
        (folder / "mine.py").write_text(
            f"import mogndo_jax as mo\nHEIGHT = {value}\n"
            "def line(x):\n    return x[0], HEIGHT - x[0]\n"
            "problem = mo.Problem(line, ([0, 0], [1, 1]), traceable=False)\n"
        )
        plan = mo.study.Plan(["mine.py:problem"], ["mogndo"], 1, 100, 0, folder=folder)
        cell = mo.study.run(plan, tmp_path / "out").result("mine.py:problem", "mogndo")
        return cell.f[cell.mask].sum(axis=-1).mean()

    assert [height(1), height(30)] == pytest.approx([1, 30])
