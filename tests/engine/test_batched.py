"""The path that an accelerator takes, run on the CPU."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import seams
from support import BOX, assert_same, assert_valid, compilations, line, line_igd, troubled

import mogndo_jax as mo

WIDE = {"algorithm": "mogndo", "layout": "vmap"}


@pytest.fixture
def chunks(monkeypatch):
    """The number of runs in each chunk that began."""
    sizes = []

    def recorded(seeds, evaluations):
        sizes.extend([len(seeds)] * (not evaluations))

    seams.before_a_chunk_advances(monkeypatch, recorded)
    return sizes


@pytest.mark.release(but=["problem0*"])
@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (troubled(g=(0.2, -1)), {"algorithm": "mogndo"}),
        (troubled(g=(0.2, -1)), {"algorithm": "nsga2", "gradient": True}),
        (mo.Problem(line, BOX, constraints=lambda x: 0.2 - x[0]), {}),
    ],
)
def test_blocks_spend_the_exact_budget_and_find_the_front(problem, options, a_gpus_forms):
    solve = jax.jit(lambda budget: mo.run(problem, 0, evaluations=budget, **options))
    for budget in (100, 2500, 2650, 30_099):
        result = solve(budget)
        assert result.evaluations == budget // 100 * 100
    assert_valid(result)
    assert line_igd(result.front()[1], start=0.2) < 0.006


def test_stops_and_progress_work_between_blocks(chunks, capsys):
    late = mo.run_batch(troubled(), range(4), seconds=0, history=2, progress=True, **WIDE)
    assert late.stop.tolist() == [mo.Stop.TIME] * 4 and late.history.f.shape == (4, 2, 100, 2)
    assert chunks == [4] and "4/4" in capsys.readouterr().err
    stalled = mo.run_batch(troubled(), range(4), stall=100, stall_tolerance=1e-3, **WIDE)
    alone = mo.run_batch(troubled(), range(4), stall=100, stall_tolerance=1e-3, algorithm="mogndo")
    assert (
        stalled.stop.tolist() == [mo.Stop.STALLED] * 4 and len(set(alone.evaluations.tolist())) > 1
    )
    assert stalled.evaluations.tolist() == alone.evaluations.tolist()


def test_ctrl_c_keeps_the_chunk_under_way(monkeypatch):
    def interrupted(seeds, evaluations):
        if evaluations and seeds[0] == 4:
            raise KeyboardInterrupt

    seams.before_a_chunk_advances(monkeypatch, interrupted)
    with pytest.warns(UserWarning, match="first 8 runs"):
        runs = mo.run_batch(troubled(), range(12), chunk_size=4, evaluations=1000, **WIDE)
    assert runs.evaluations.tolist() == [1000] * 4 + [100] * 4 and runs.mask[:, 0].all()
    assert runs.stop.tolist() == [mo.Stop.EVALUATIONS] * 4 + [mo.Stop.INTERRUPTED] * 4


@pytest.mark.parametrize("kind", [jax.errors.JaxRuntimeError, ValueError])
def test_a_chunk_is_halved_when_the_device_runs_out(chunks, monkeypatch, kind):
    def cramped(seeds, evaluations):
        if len(seeds) > 4:
            raise kind("RESOURCE_EXHAUSTED: Out of memory")

    seams.before_a_chunk_advances(monkeypatch, cramped)
    runs = mo.run_batch(troubled(), range(8), evaluations=500, **WIDE)
    expected = mo.run_batch(troubled(), range(8), evaluations=500, algorithm="mogndo")
    assert chunks == [4, 4]
    np.testing.assert_allclose(runs.f, expected.f, atol=1e-5)


@pytest.mark.release
def test_chunks_count_what_the_function_keeps(chunks, monkeypatch):
    def series(x):
        values = jax.lax.scan(lambda y, _: (jnp.sin(y), y), x[1], length=20_000)[1]  # 8 MB a run
        return x[0], 1 - x[0] + jnp.sum(values * values[::-1])

    seams.pretend_device_memory(monkeypatch, 100 * 10**6)
    runs = mo.run_batch(series, range(12), bounds=BOX, evaluations=100, **WIDE)
    assert len(runs) == 12 and max(chunks) <= 5


def test_the_hosts_memory_is_never_taken_for_a_gpus(monkeypatch):
    silent = type("Gpu", (), {"platform": "gpu", "memory_stats": lambda self: None})
    assert seams.memory_planned_for(monkeypatch, silent()) is None


def test_a_study_fills_the_device_and_stores_the_same_cells(tmp_path, chunks, as_on_a_gpu):
    sweep = {"name": troubled(), "label": "b", "batch_args": {"offset": [0, 5.0]}}
    plan = mo.study.Plan([sweep], [{"name": "mogndo", "leader_pressure": [1, 4]}], 3, 500, 2, 2)
    narrow = mo.study.run(plan, tmp_path / "narrow")
    as_on_a_gpu()
    filled = mo.study.run(plan, tmp_path / "wide")
    assert chunks == [12] and filled.problems == ["b offset=0.0", "b offset=5.0"]
    names = [{p.name for p in tmp_path.glob(f"{way}/cells/*")} for way in ("narrow", "wide")]
    assert names[0] == names[1] and len(names[0]) == 8
    for problem, offset in zip(filled.problems, (0, 5), strict=True):
        for algorithm in filled.algorithms:
            f = filled.result(problem, algorithm).f
            np.testing.assert_allclose(f, narrow.result(problem, algorithm).f, atol=1e-5)
            assert offset <= f.min() < offset + 0.1


@pytest.mark.release(but=["vmap-options0", "vmap-options1"])
@pytest.mark.parametrize(
    "options",
    [
        {"evaluations": 20_500},
        {"algorithm": "mogndo", "gradient": True, "evaluations": 3000},
        {"algorithm": "mogndo", "evaluations": 3000},
    ],
)
@pytest.mark.parametrize("layout", ["vmap", "devices"])
def test_a_chunks_steps_give_what_its_whole_loop_does(layout, options, monkeypatch):
    """The first values fail, so the default's first block waits for valid ones."""
    problem, options = troubled(broken=(0.002, 1)), options | {"layout": layout}
    with monkeypatch.context() as patch:
        seams.never_compile_the_loop(patch)
        stepped = mo.run_batch(problem, range(1, 3), **options)
    assert stepped.failures.min() > 100 and stepped.mask[0].any()
    np.testing.assert_allclose(stepped[0].front()[1], problem(stepped[0].front()[0]), atol=1e-6)
    seams.compile_the_loop_after(monkeypatch, 0)
    seams.forbid_steps(monkeypatch)
    assert_same(mo.run_batch(problem, range(1, 3), **options), stepped)


def test_an_edit_of_a_wide_batch_compiles_only_the_function(monkeypatch):
    seams.forget_earlier_runs(monkeypatch)
    mo.run_batch(line, range(4), bounds=BOX, evaluations=500, **WIDE)
    with compilations() as names:
        edited = mo.run_batch(
            lambda x: (x[0], 2 - x[0] + x[1] ** 3), range(4), bounds=BOX, evaluations=500, **WIDE
        )
    assert names.count("jit(for_all_runs)") == 1
    np.testing.assert_allclose(edited.f[..., 1], 2 - edited.f[..., 0] + edited.x[..., 1] ** 3, 1e-5)


def raising_above(x, limit):
    def checked(x, limit):
        if np.any(x[..., 0] > limit):
            raise RuntimeError("The mesh is torn.")
        return x

    return line(jax.pure_callback(checked, x, x, limit, vmap_method="broadcast_all"))


@pytest.mark.parametrize("layout", ["vmap", "threads"])
def test_the_other_runs_finish_when_one_raises(layout):
    problem = mo.Problem(raising_above, BOX, args=1.0)
    options = {"algorithm": "mogndo", "evaluations": 300, "layout": layout, "chunk_size": 2}
    runs = mo.run_batch(problem, range(6), batch_args=np.array([1, 1, 1, 0.5, 1, 1]), **options)
    assert runs.evaluations.tolist() == [300, 300, 300, 0, 300, 300]
    assert runs.status[3] == mo.Status.FAILED and "The mesh is torn" in runs.errors[0]
    for run in (0, 2, 5):
        np.testing.assert_allclose(runs[run].front()[1], problem(runs[run].front()[0]), atol=1e-6)
    with pytest.raises(ValueError, match="Return NaN.*The mesh is torn"):
        mo.run_batch(problem, range(6), batch_args=np.full(6, 0.5), **options)


@pytest.mark.parametrize(("keys", "rows"), [(10_000, 100_000), (10**7, 0)])
def test_a_batch_whose_results_cannot_fit_is_refused_at_once(keys, rows):
    grid = {"batch_args": np.ones(rows), "grid": True} if rows else {}
    problem = mo.Problem(lambda x, _: line(x), (0, np.ones(100)), args=1.0)
    with pytest.raises(ValueError, match=r"results of [\d,]+ runs need about.*fewer runs"):
        mo.run_batch(problem, range(keys), **grid)


@pytest.mark.parametrize(
    ("membership", "limits"),
    [
        ("0::/", {"memory.max": 10**6}),
        ("0::/job/step", {"job/memory.max": 10**6, "job/step/memory.max": "max"}),
        ("4:memory:/docker/id\n3:cpu:/", {"memory/memory.limit_in_bytes": 10**6}),
    ],
)
def test_a_containers_limit_counts_as_the_memory(tmp_path, membership, limits):
    files = {f"sys/fs/cgroup/{name}": limit for name, limit in limits.items()}
    for name, text in (files | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert seams.memory_of_a_process(tmp_path) == 10**6 < seams.memory_of_a_process(tmp_path / "no")
