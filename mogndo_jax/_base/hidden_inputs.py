"""Detect code whose values may depend on what no hash covers: files, programs and libraries."""

import dis
import re
import sys
import types

from mogndo_jax._base.hashing import is_own, reached_objects

_INPUT_NAMES = re.compile(
    r"(^|_)(read|load|input$)|fromtxt|fromfile|memmap|environ|getenv|system|popen|spawn|subprocess"
    r"|socket|connect|url|shelve|ctypes",
    re.IGNORECASE,
)
_WRITING_MODES = "a", "ab", "w", "wb"
_TRUSTED_PACKAGES = {"numpy", "scipy", "jax", "jaxlib", "mogndo_jax", *sys.stdlib_module_names}


def may_have_hidden_inputs(*roots: object) -> bool:
    """Whether the code reachable from `roots` may read input that `code_digest` does not cover.

    The test errs toward yes, which costs only a few evaluations to check stored values.
    """
    return any(map(_may_read_input, reached_objects(roots)))


def _may_read_input(value: object) -> bool:
    if isinstance(value, types.CodeType):
        opens = "open" in value.co_names and not any(m in value.co_consts for m in _WRITING_MODES)
        imports = any(step.opname == "IMPORT_NAME" for step in dis.get_instructions(value))
        return opens or imports or any(map(_INPUT_NAMES.search, value.co_names))
    if isinstance(value, types.ModuleType):
        package, name = value.__name__, value.__name__
    elif isinstance(value, type | types.FunctionType | types.BuiltinFunctionType):
        package, name = value.__module__ or "builtins", value.__name__
    else:
        return False  # an instance's class is reached too, and is tested instead
    package = package.partition(".")[0]
    if package not in sys.modules or is_own(vars(sys.modules[package])):
        return False
    return package not in _TRUSTED_PACKAGES or bool(_INPUT_NAMES.search(f"{package}_{name}"))
