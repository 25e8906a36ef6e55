"""Choosing a design, and the pictures that show it."""

import contextlib
import dataclasses
import io
import warnings

import matplotlib.pyplot as plt
import moocore
import numpy as np
import pytest
from matplotlib import font_manager
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from pymoo.mcdm.pseudo_weights import PseudoWeights
from support import mogndo, result_of, troubled

import mogndo_jax as mo

FIRST = np.linspace(0, 1, 101)
CONVEX = np.column_stack([FIRST, 1 - np.sqrt(FIRST)])


@pytest.fixture(scope="module")
def result():
    return mo.run(troubled(), 0, algorithm="mogndo", evaluations=2000, history=3)


def test_choices_have_closed_forms_in_any_units():
    for scale in ([1, 1], [1e6, 1e-3]):
        assert mo.choose.knee(CONVEX * scale) == 25  # where the slope is -1
        assert mo.choose.nearest(CONVEX * scale, np.multiply([0.49, 0.3], scale)) == 49
        assert mo.choose.pseudo_weights(CONVEX * scale, [1, 3]) == PseudoWeights(
            np.array([0.25, 0.75])
        ).do(CONVEX)
    assert mo.choose.knee(np.column_stack([FIRST, 1 - FIRST**2])) == 62  # no bulge: f1 = f2
    assert mo.choose.knee([[1, 2]]) == 0


def test_choices_respect_mask_and_maximizing(result):
    flipped = result_of(result.x, result.f * np.array([-1, 1]), result.mask, maximize=[0])
    assert mo.choose.pseudo_weights(flipped, [3, 1]) == mo.choose.pseudo_weights(result, [3, 1])
    assert mo.choose.nearest(dataclasses.replace(result, mask=np.arange(100) < 5), [1, 0]) == 4
    with pytest.raises(ValueError, match="empty"):
        mo.choose.knee(dataclasses.replace(result, mask=np.zeros(100, bool)))


def test_plots_draw_the_data_on_the_callers_axes(result, tmp_path):
    _, (left, right) = plt.subplots(1, 2)
    assert mo.plot.front(result, left, reference=CONVEX, chosen=7) is left
    np.testing.assert_array_equal(left.collections[1].get_offsets(), result.front()[1])
    np.testing.assert_array_equal(left.collections[2].get_offsets(), result.f[7:8])
    assert mo.plot.convergence(result, right, reference=CONVEX).lines[0].get_xdata().tolist() == [
        600,
        1300,
        2000,
    ]
    many = np.random.default_rng(0).random((20, 5))
    assert mo.plot.front(many[:, :3], chosen=1).name == "3d"
    assert len(mo.plot.front(many, chosen=1).lines) == 21
    np.testing.assert_array_equal(
        mo.plot.scatter_matrix(many)[3, 1].collections[0].get_offsets(), many[:, [1, 3]]
    )
    mo.plot.animation(result).save(tmp_path / "front.gif", writer="pillow")
    assert pytest.importorskip("PIL.Image").open(tmp_path / "front.gif").n_frames == 3
    plt.close("all")


def test_a_front_is_coloured_by_a_choices_labels():
    variables = {"metal": mo.Choice({"$iron$": 0, "_zinc": 1}), "t": mo.Real(0, 1)}
    options = {"variables": variables, "algorithm": "mogndo", "evaluations": 100}
    result = mo.run(lambda v: (v["metal"] + v["t"], -v["metal"] - v["t"]), 0, **options)
    ax = mo.plot.front(result, by="metal")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [r"\$iron\$", " _zinc"]
    assert ax.collections[1].get_offsets()[:, 0].min() > 1
    assert mo.plot.front(result, by="t").figure.axes[1].get_ylabel() == "t"


def test_the_median_of_an_even_number_of_runs(result):
    """Each snapshot has one point at this distance from the reference, or has none."""
    igd = np.array([[1, 1, 1], [2, 2, 2], [4, 4, np.inf], [9, np.inf, np.inf]])
    mask = np.isfinite(igd)[..., None]
    f = np.where(mask, igd[..., None], 0)[..., None] * [1, 0]
    history = type(result.history)(evaluations=np.tile([1, 2, 3], (4, 1)), f=f, mask=mask)
    runs = dataclasses.replace(result, f=f[:, -1], mask=mask[:, -1], history=history)
    ax = mo.plot.convergence(runs, Figure().add_subplot(), reference=np.zeros((1, 2)))
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), [3, 3, np.nan])


@pytest.mark.parametrize("objectives", [2, 3])
def test_long_text_stays_inside_and_apart(objectives, tmp_path, monkeypatch):
    """In the picture that the command saves, and on the axes that `plot.front` makes."""
    names = [f"a rather long name for objective {k} (in some units)" for k in range(objectives)]
    title = "$5 and " + "a very long title " * 9
    (tmp_path / "mine.py").write_text(
        "import mogndo_jax as mo\n"
        f"problem = mo.Problem(lambda x: 1e4 * x / x.sum(), (0.1, [1] * {objectives}), "
        f"name={title!r}, objective_names={names})"
    )
    saved, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda *a, **k: saved.append(a[0]) or save(*a, **k))
    flags = ["--algorithm", "mogndo", "--evaluations", 100, "--out", tmp_path]
    assert mogndo(["run", tmp_path / "mine.py", *flags]) == 0
    assert "very long title" in saved[0].axes[0].get_title()
    for ax in (saved[0].axes[0], mo.plot.front(mo.Result.load(tmp_path / "result.npz"))):
        FigureCanvasAgg(ax.figure).draw()
        for text in (ax.title, ax.xaxis.label, ax.yaxis.label):
            assert not text.get_text() or all(
                ax.figure.bbox.padded(1).contains(*corner)
                for corner in text.get_window_extent().corners()
            )


def is_in_a_font(letter):
    for path in font_manager.findSystemFonts():
        with contextlib.suppress(OSError, RuntimeError):
            if (font := font_manager.get_font(path)).scalable and font.get_char_index(ord(letter)):
                return True
    return False


def test_an_installed_font_serves_foreign_letters():
    if not is_in_a_font("上"):
        pytest.skip("no CJK font is installed")
    ax = mo.plot.front(CONVEX, Figure().add_subplot(title="上 and latin"))
    assert "上" in ax.get_title()
    with warnings.catch_warnings(action="error"):
        ax.figure.savefig(io.BytesIO())


@pytest.mark.release
@pytest.mark.filterwarnings("error")
def test_a_surface_over_many_decades_keeps_its_log_axes_in_films_and_reports(tmp_path):
    def decades(x):
        return 10 ** (6 * x[0]), 10 ** (6 * x[1]), 10 ** (6 * (2 - x[0] - x[1]))

    problem = mo.Problem(decades, ([0, 0], [1, 1]))
    plan = mo.study.Plan([problem], ["mogndo"], seeds=2, evaluations=300, history=3)
    result = mo.study.run(plan, tmp_path).result("decades", "mogndo")[0]
    assert (mo.study.report(tmp_path) / "fronts_decades.png").exists()
    ax = plt.figure().add_subplot(projection="3d")
    mo.plot.animation(result, ax).save(tmp_path / "film.gif", writer="pillow")
    low, high = ax.get_zlim()
    seen = result.history.f[result.history.mask][:, 2]
    assert ax.get_zscale() == "log" and 0 < low <= seen.min() and seen.max() <= high
    plt.close("all")


def deb3dk(x, knees):
    """Branke, Deb, Dierolf and Osswald (2004). Its bulges are where the cosines are -1."""
    radius = np.mean(5 + 10 * (x - 0.5) ** 2 + 2 * np.cos(2 * knees * np.pi * x) / knees, axis=1)
    (a, b), (c, d) = np.sin(np.pi * x.T / 2), np.cos(np.pi * x.T / 2)
    return radius[:, None] * np.column_stack([a * b, a * d, c])


@pytest.mark.parametrize("knees", [1, 2, 3])
@pytest.mark.parametrize("size", [500, 5000])
@pytest.mark.parametrize("seed", range(3))
def test_the_knee_of_three_objectives_is_a_bulge(knees, size, seed):
    x = np.random.default_rng(seed).random((size, 2))
    x = x[moocore.is_nondominated(deb3dk(x, knees))]
    chosen = x[mo.choose.knee(deb3dk(x, knees) * [1, 100, 0.01])]
    assert np.abs(chosen[:, None] - (np.arange(knees) + 0.5) / knees).min(axis=1).max() < 0.08


def test_many_results_in_one_picture_all_look_different():
    ax = None
    for shift in range(35):
        ax = mo.plot.front(CONVEX + shift, ax, label=shift)
    looks = {
        (each.get_facecolor().tobytes(), each.get_paths()[0].vertices.tobytes())
        for each in ax.collections
    }
    assert len(looks) == 35
