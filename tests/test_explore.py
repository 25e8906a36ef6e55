"""The explorer, in a real browser with no network."""

import dataclasses
import importlib
import shutil
import sys

import numpy as np
import pytest
from playwright import sync_api
from support import mogndo, result_of

import mogndo_jax as mo

NASTY = "</script><img src=x onerror=alert(1)>\\\"'"


def front(points=200, objectives=2, variables=3, shift=0.0):
    """Its first objective is (k + 1) / points, and its stress 1,000 times that."""
    share = np.arange(1, points + 1) / points
    rest = np.random.default_rng(0).random((points, objectives + variables))
    f = np.column_stack([share, 10.0 ** (-6 * share) + shift, rest[:, 2:objectives]])
    x = np.column_stack([np.arange(points) % 2, rest[:, objectives + 1 :]])
    result = result_of(
        x,
        f,
        problem=NASTY,
        variables=("metal", "mix[0]", *(f"a.b{k}" for k in range(variables - 2))),
        objectives=(NASTY, *(f"cost {k}" for k in range(1, objectives))),
        integers=(0,),
        choices=((0, ("=steel", NASTY)),),
    )
    return dataclasses.replace(result, aux={"stress": 1000 * share})


@pytest.fixture(scope="module")
def browser():
    if (path := shutil.which("chromium") or shutil.which("google-chrome")) is None:
        pytest.skip("Chromium is not installed")
    with sync_api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def visit(browser):
    context = browser.new_context(offline=True, viewport={"width": 1300, "height": 1400})
    context.grant_permissions(["clipboard-read"])
    page, troubles = context.new_page(), []
    page.on("pageerror", lambda error: troubles.append(error))
    page.on("dialog", lambda dialog: troubles.append(dialog.message))
    page.on("request", lambda ask: ask.url.startswith("file:") or troubles.append(ask.url))

    def opened(path):
        page.goto(path.as_uri())
        page.wait_for_selector("tbody tr")
        return page

    yield opened
    context.close()
    assert not troubles


# The place on the screen of a view's values, found through the marks of its brush.
PLACE = """([brush, x, y]) => {
    function search(group, left, top) {
        left += group.x ?? 0, top += group.y ?? 0;
        for (const mark of group.items ?? []) {
            if (mark.name === brush + "_brush") return [group, left, top];
            for (const inner of mark.marktype === "group" ? mark.items : []) {
                const found = search(inner, left, top);
                if (found) return found;
            }
        }
    }
    const [group, left, top] = search(view.scenegraph().root.items[0], ...view.origin());
    const box = document.querySelector("canvas").getBoundingClientRect(), pad = view.padding();
    const scale = axis => view.scale(group.mark.name.replace("group", axis));
    const down = y === null ? group.height / 2 : scale("y")(y);
    return [box.left + pad.left + left + scale("x")(x), box.top + pad.top + top + down];
}"""


def drag(page, brush, start, stop, further=(0, 0)):
    """From one pair of values to another, each some pixels `further` to the right."""
    before, ends = (
        page.inner_text("#count"),
        [page.evaluate(PLACE, [brush, *p]) for p in (start, stop)],
    )
    page.mouse.move(ends[0][0] + further[0], ends[0][1])
    page.mouse.down()
    page.mouse.move(ends[1][0] + further[1], ends[1][1], steps=2)
    page.mouse.up()
    sync_api.expect(page.locator("#count")).not_to_have_text(before, timeout=60_000)
    page.evaluate("view.runAsync().then(() => update(view))")
    return [line.split("\t") for line in page.locator("#rows tbody tr").all_inner_texts()]


def test_brushes_narrow_the_table_and_names_stay_text(visit, tmp_path):
    mo.plot.explore(result := front(20), tmp_path / "front.html")
    page = visit(tmp_path / "front.html")
    names = [NASTY, "cost 1", "metal", "mix[0]", "a.b0", "stress"]
    assert page.locator("#rows th").all_inner_texts() == names and page.inner_text("h1") == NASTY
    page.mouse.move(*page.evaluate(PLACE, ["brush0", *result.f[9]]))
    sync_api.expect(page.locator("#vg-tooltip-element")).to_contain_text(f"{NASTY}0.5cost 10.001")

    rows = drag(page, "range5", (625, None), (175, None))
    assert [row[5] for row in rows] == [str(stress) for stress in range(200, 650, 50)]
    rows = drag(page, "brush0", (0.375, 0.1), (0.9, 2e-6))
    assert [row[0] for row in rows] == ["0.4", "0.45", "0.5", "0.55", "0.6"]
    page.click("#copy")
    copied = [
        line.split("\t") for line in page.evaluate("navigator.clipboard.readText()").split("\n")
    ]
    assert [float(row[3]) for row in copied[1:]] == result.x[7:12, 1].tolist()
    assert copied[2][2] == "'=steel"


@pytest.mark.release
def test_many_runs_objectives_variables_and_points(visit, tmp_path):
    runs = {"ours": front(2500, 10, 40), "theirs": front(2500, 10, 40, shift=1e-3)}
    mo.plot.explore(runs, tmp_path / "front.html")
    page = visit(tmp_path / "front.html")
    assert "The first 8 of 40 variables" in page.inner_text("#help")
    assert page.inner_text("#count").startswith("5000 of 5000")
    rows = drag(page, "range0", ("theirs", None), ("theirs", None), further=(10, 30))
    assert page.inner_text("#count").startswith("2500 of 5000") and rows[0][0] == "theirs"


@pytest.mark.release(but=["front.csv"])
@pytest.mark.parametrize("name", ["front.npz", "front.csv"])
def test_the_command_takes_results_and_tables(visit, tmp_path, name):
    front(20).save(tmp_path / "front.npz")
    front(20).to_csv(tmp_path / "front.csv")
    flags = ["--columns", "5,6"] * name.endswith("csv")
    assert mogndo(["explore", str(tmp_path / name), *flags]) == 0
    page = visit(tmp_path / "front.html")
    assert page.locator("#rows tbody tr").all_inner_texts()[1].split("\t")[::5] == ["0.1", "100"]


def test_a_notebook_gets_a_valid_chart_and_the_whole_page():
    chart = mo.plot.explore([front(5, 3), front(5, 3)])
    assert len(chart.to_dict()["datasets"]["designs"]) == 10
    assert chart._repr_mimebundle_()["text/html"].startswith("<iframe srcdoc=")


def test_what_cannot_be_shown_is_refused(monkeypatch):
    with pytest.raises(ValueError, match="2 to 10 objectives, not 11"):
        mo.plot.explore(front(5, 11))
    with pytest.raises(ValueError, match="different objectives"):
        mo.plot.explore([front(5, 2), front(5, 3)])
    altair = importlib.import_module("altair")
    for name, module in list(sys.modules.items()):  # those of ours that have imported it already
        if name.startswith("mogndo_jax.") and any(each is altair for each in vars(module).values()):
            package, _, own = name.rpartition(".")
            monkeypatch.delitem(sys.modules, name)
            monkeypatch.delattr(sys.modules[package], own)
    monkeypatch.setitem(sys.modules, "altair", None)
    with pytest.raises(ImportError, match=r"pip install .*\[explore\]"):
        mo.plot.explore(front(5))


def test_typed_limits_narrow_the_table_and_the_picture(visit, tmp_path):
    mo.plot.explore(front(20), tmp_path / "front.html")
    page = visit(tmp_path / "front.html")
    page.get_by_label("stress at least").fill("200")
    page.get_by_label("stress at most").fill("6e2")
    sync_api.expect(page.locator("#count")).to_contain_text("9 of 20")
    assert page.evaluate(COLOURED) == 9
    rows = drag(page, "brush0", (0.375, 0.1), (0.9, 2e-6))
    assert [row[0] for row in rows] == ["0.4", "0.45", "0.5", "0.55", "0.6"]
    page.get_by_label("stress at most").fill("")
    sync_api.expect(page.locator("#count")).not_to_contain_text("5 of 20")


# The number of points in the smaller of the scatter plot's two layers.
COLOURED = """() => {
    const marks = group => (group.items ?? []).flatMap(mark => mark.marktype === "group"
        ? mark.items.flatMap(marks) : [mark]);
    const points = marks(view.scenegraph().root.items[0]).filter(mark =>
        mark.marktype === "symbol" && mark.role === "mark" && mark.items[0].opacity);
    return Math.min(...points.map(mark => mark.items.length));
}"""


def test_the_wheel_zooms_and_a_brush_still_holds_values(visit, tmp_path):
    mo.plot.explore(result := front(20), tmp_path / "front.html")
    page = visit(tmp_path / "front.html")

    def distance():
        left, right = (page.evaluate(PLACE, ["brush0", *result.f[at]])[0] for at in (9, 10))
        return right - left

    before = distance()
    page.mouse.move(*page.evaluate(PLACE, ["brush0", *result.f[9]]))
    page.mouse.wheel(0, -800)
    page.wait_for_function("Object.keys(view.signal('zoom0_1')).length")
    assert distance() > 2 * before and page.inner_text("#count").startswith("20 of 20")
    rows = drag(page, "brush0", (0.425, 1e-2), (0.575, 1e-4))
    assert [row[0] for row in rows] == ["0.45", "0.5", "0.55"]


@pytest.mark.release(but=["nan"])
@pytest.mark.parametrize("extreme", [np.inf, -np.inf, np.nan, 1.7e308, -1.7e308])
def test_extreme_side_outputs_leave_valid_json(visit, tmp_path, extreme):
    stress = np.where(np.arange(20) < 2, extreme, np.geomspace(1e-3, 1e3, 20))
    result = dataclasses.replace(
        front(20), aux={"stress": stress}, thresholds=np.array([2, np.inf])
    )
    mo.plot.explore(result, tmp_path / "front.html")
    page = visit(tmp_path / "front.html")
    assert page.inner_text("#count").startswith("20 of 20")
    assert page.evaluate(PLACE, ["brush0", 2, None])[0] < 1300  # the threshold is in view
