"""Every way in which a test of behaviour reaches inside the package.

A test needs a seam to force what the package would choose by itself, to stand in for hardware, or
to see work that no result shows. When the package's inside changes, mend the seam here and leave
the tests alone. Each seam imports what it needs as it is called, so a broken one fails only the
tests that use it. `patch` is pytest's `monkeypatch`, or a `pytest.MonkeyPatch()` in a script.
"""

import collections
import contextlib
import types

import jax

import mogndo_jax as mo

# These are the names under which XLA compiles the whole loop of a run and of a batch, the user's
# function alone, and the parts of a search that the host steps through. The last four are only the
# names' beginnings.
LOOP, WHOLE_RUNS, FUNCTION = "jit(advance)", "jit(solve_each)", "jit(respond"
START, STEP, FINISH = "jit(start", "jit(step", "jit(finish"


def _before(patch, owner, name, hook):
    """Call the hook with the arguments of every call of `owner.name`, just before that call."""
    real = getattr(owner, name)

    def watched(*arguments, **keywords):
        hook(*arguments)
        return real(*arguments, **keywords)

    patch.setattr(owner, name, watched)


# The seams below choose a way to run, or show which was chosen.


def compile_the_loop_after(patch, generations):
    """Make the whole loop worth compiling for so many generations."""
    patch.setattr("mogndo_jax._engine.ways.WORTH_COMPILING", generations)


def never_compile_the_loop(patch):
    """Make the host step through a run, however long it is and however often it comes back."""
    compile_the_loop_after(patch, 10**9)
    overlook_kept_loops(patch)


def forget_earlier_runs(patch):
    """Make every function count as one that has not been run yet."""
    from mogndo_jax._engine import programs, ways

    patch.setattr(ways, "_STEPS_TAKEN", programs.LRUCache(4))


def forbid_steps(patch):
    """Make a run or a batch fail if the host steps through it, generation by generation."""
    patch.setattr("mogndo_jax._engine.stepper.Stepper.step", None)
    patch.setattr("mogndo_jax._engine.chunks.Chunk._take_steps", None)


def calls_of_the_loop(patch):
    """Return a list that grows whenever a run or a batch chooses the whole loop as one program."""
    from mogndo_jax._engine.ways import WholeLoop

    calls, real = [], WholeLoop.chosen

    def watched(*arguments, **keywords):
        calls.extend([1] * bool(program := real(*arguments, **keywords)))
        return program

    patch.setattr(WholeLoop, "chosen", watched)
    return calls


def before_each_run(patch, hook):
    """Call `hook(seed, args)` in the thread that is about to begin a run of a batch."""
    from mogndo_jax._engine import layout

    _before(patch, layout, "run_job", lambda job, *_: hook(int(job.key[1]), job.problem.args))


def before_a_chunk_advances(patch, hook):
    """Call `hook(seeds, evaluations)` before each stretch of a chunk with `layout="vmap"`."""
    from mogndo_jax._engine.chunks import Chunk

    def told(chunk, until):
        hook(chunk.job.key[:, 1].tolist(), chunk.evaluations)

    _before(patch, Chunk, "advance", told)


def results_built(patch):
    """Return a list that grows whenever a search builds a result."""
    from mogndo_jax._engine.run import Run

    built = []
    _before(patch, Run, "result", lambda *_: built.append(1))
    return built


# The seams below stand in for other hardware and for scarce memory.


def pretend_a_gpu(patch, device=None):
    """Make the engine take a GPU's ways: always, or while `device` is the default one."""
    from mogndo_jax._base.devices import default_device

    def on_accelerator():
        return device is None or default_device() == device

    for module in ("_engine.job", "_engine.layout", "study._sweep"):
        patch.setattr(f"mogndo_jax.{module}.on_accelerator", on_accelerator)


def takes_a_gpus_ways():
    """Tell whether the package takes the default device for an accelerator."""
    from mogndo_jax._base.devices import on_accelerator

    return on_accelerator()


def pretend_one_core(patch):
    """Make a batch take its runs one after another."""
    patch.setattr("mogndo_jax._engine.layout.cores", lambda: 1)


def pretend_device_memory(patch, size):
    """Make a batch plan its chunks for a device with so many bytes."""
    patch.setattr("mogndo_jax._engine.layout.device_bytes", lambda job: size)


def memory_of_a_process(root):
    """Return the bytes that a process may use, by the /proc and /sys within this folder."""
    from mogndo_jax._engine.hardware import host_bytes

    return host_bytes(root)


def memory_planned_for(patch, device):
    """Return the bytes that a batch would count on if it ran on this device, or None."""
    from mogndo_jax._engine import hardware

    patch.setattr(hardware, "default_device", lambda: device)
    return hardware.device_bytes(types.SimpleNamespace(device=contextlib.nullcontext))


def shrink_the_record(patch, room, growth=None):
    """Make the record drop rows beyond `room` bytes, whenever it has grown by that factor."""
    patch.setattr("mogndo_jax._engine.host.record._ROOM", room)
    if growth is not None:
        patch.setattr("mogndo_jax._engine.host.record._GROWTH", growth)


# The seams below reach the compiler, and the programs that are kept in memory and on disk.


def use_the_newer_emitter(patch):
    """Undo the flag in conftest.py that chooses XLA's older emitter, for the package's programs."""
    from mogndo_jax._base.xla import _CPU_OPTIONS

    patch.setitem(_CPU_OPTIONS, "xla_cpu_use_fusion_emitters", True)


def fresh_traces():
    """Return a context that reuses no earlier trace, and whose own traces are not reused later."""
    from mogndo_jax._base.tracing import fresh_traces

    return fresh_traces()


def compiler_tasks():
    """Return a future for each program in memory, which is done once that is compiled."""
    from mogndo_jax._engine.programs import _CACHES

    return [own.executable for cache in _CACHES.values() for own in list(cache._items.values())]


def programs_sought(patch):
    """Return a dict that gets, by a program's name, each form of it that a run asks for."""
    from mogndo_jax._engine.programs import ProgramSpec

    forms = collections.defaultdict(set)

    def note(spec):
        forms[spec._key.name.rpartition(".")[2]].add(spec._key)

    _before(patch, ProgramSpec, "program", note)
    return forms


def overlook_kept_loops(patch):
    """Make a run ask for its loop, even if an earlier test run has left that on the disk."""
    patch.setattr("mogndo_jax._engine.programs.ProgramSpec.kept", lambda _: None)


def forget_programs(patch, room, with_a_function=True):
    """Empty the memory for programs with a user's function, or without, and give it this room."""
    from mogndo_jax._engine import programs

    patch.setitem(programs._CACHES, with_a_function, programs.LRUCache(room))


def after_each_program(patch, hook):
    """Call `hook(arguments, outputs, is_the_function)` after each call of a compiled program."""
    from mogndo_jax._engine.programs import Program

    real = Program.__call__

    def watched(program, *arguments):
        outputs = real(program, *arguments)
        hook(arguments, outputs, hasattr(outputs, "evaluation"))
        return outputs

    patch.setattr(Program, "__call__", watched)


def call_as_a_program(function, *arguments):
    """Call any function as the package calls its own: from memory, from disk or newly compiled."""
    from mogndo_jax._engine import programs

    return programs.call(function, programs.Build(), *arguments)


def kept_program(function, *arguments):
    """Return the program that `call_as_a_program` would find without compiling, or None."""
    from mogndo_jax._engine import programs

    return programs.ProgramSpec(function, programs.Build(), *arguments).kept()


def pretend_an_edited_package(patch):
    """Make the package's source code seem to have changed."""
    patch.setattr("mogndo_jax._engine.environment.SOURCE", "edited")


def pretend_another_processor(patch):
    """Make the machine seem to have another kind of processor."""
    patch.setattr("mogndo_jax._engine.environment.processor", lambda: "another")


def program_files():
    """Return the cache on disk, with `read(key)`, `write(key, content)` and `path(key)`."""
    from mogndo_jax._storage import cache

    return types.SimpleNamespace(read=cache.read, write=cache.write, path=cache._path)


def limit_program_files(patch, size):
    """Let the cache on disk hold only so many bytes."""
    patch.setattr("mogndo_jax._storage.cache.MAX_BYTES", size)


# The seams below show what the package makes of its input, where no result does.


def stored_settings(algorithm):
    """Return the settings by which a checkpoint knows an algorithm, even one that cannot run."""
    from mogndo_jax._engine.identity import describe_algorithm

    return describe_algorithm(algorithm)


def is_a_library(file):
    """Tell whether a file counts as installed, so that edits to it are not looked for."""
    from mogndo_jax._base.installed import is_installed

    return is_installed(str(file))


def measured_points(patch):
    """Return a list that gets each pair of points and reference that a command scores."""
    pairs = []
    _before(patch, mo.metrics, "gd", lambda f, reference: pairs.append((f, reference)))
    return pairs


def space_of(problem):
    """Return the space that an algorithm's operators get for a problem with two objectives."""
    from mogndo_jax._search.wall import box_of

    return box_of(problem, (0, 0))


def longest_block(problem, evaluations):
    """Return the most generations that the default lets pass before it learns from them."""
    from mogndo_jax._api.arguments import make_job

    return make_job(problem, 0, "mogndo-plus", evaluations).traits.blocks.longest


def one_generation(algorithm, problem):
    """Return a generation as a function of the state, without the work at the end of a block."""
    from mogndo_jax._search.request import respond

    def generation(state):
        request, state = algorithm._run_ask(0, state)
        return algorithm._run_tell(0, request, respond(problem, request), state)

    return generation


def jaxprs_of_the_default(problem, evaluations):
    """Return the jaxpr of a generation, and that of the work at the end of a block."""
    from mogndo_jax._api.arguments import make_job
    from mogndo_jax._base import xla
    from mogndo_jax._engine import loop

    job = make_job(problem, 0, "mogndo-plus", evaluations)
    setup = job.setup(job.shapes)[0]
    shapes = jax.eval_shape(lambda: loop.start(setup, job.shapes.objectives))

    def traced(function, *more):
        program = xla.program(lambda state: function(setup.algorithm, job.key, *more, state))
        return program.trace(shapes).jaxpr.jaxpr

    return traced(loop.generation, job.evaluate), traced(loop.end_block_if_due)
