"""The base class of algorithms' settings, and the declarations of their fields."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any, ClassVar, TypeVar, dataclass_transform

import jax
import numpy as np

from mogndo_jax._base.checks import is_traced, require_known, whole_number

Configured = TypeVar("Configured")


def size(default: int, minimum: int = 1) -> Any:
    """Declare a whole-number parameter of an algorithm, which must be at least `minimum`.

    The parameter is static, so it can set a shape, and a new value compiles the algorithm again.

    Example:
        >>> class Mine(mo.Algorithm):
        ...     neighbours: int = size(5)
    """
    return dataclasses.field(default=default, metadata={"static": True, "minimum": minimum})


def static(default: object) -> Any:
    """Declare a parameter of any hashable type that JAX does not trace."""
    return dataclasses.field(default=default, metadata={"static": True})


def rate(default: float, low: float = 0, high: float = math.inf) -> Any:
    """Declare a real-valued parameter of an algorithm, which must lie from `low` to `high`.

    The parameter is traced, so a new value compiles nothing, and `run_batch` can sweep over it.

    Example:
        >>> class Mine(mo.Algorithm):
        ...     scale: float = rate(0.5, high=2)
    """
    return dataclasses.field(default=default, metadata={"range": (low, high)})


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Configuration:
    """A base class that makes each subclass a frozen dataclass and a pytree, with checked fields.

    Fields declared with `size` or `static` are static. All others are the pytree's leaves.
    """

    # Static sizes derived from one run's problem and budget, set by `with_run_sizes`. The user does
    # not choose them, so they are not a dataclass field.
    _run_sizes: ClassVar[Any] = None

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, kw_only=True)(cls)
        fields = dataclasses.fields(cls)  # type: ignore[arg-type]
        fixed = [field.name for field in fields if field.metadata.get("static")]
        traced = [field.name for field in fields if field.name not in fixed]

        def flatten(self: Configuration) -> tuple[list[Any], tuple[Any, ...]]:
            sizes = *(getattr(self, name) for name in fixed), self._run_sizes
            return [getattr(self, name) for name in traced], sizes

        def unflatten(sizes: tuple[Any, ...], rates: Iterable[Any]) -> Configuration:
            self = object.__new__(cls)  # JAX passes placeholders, which must not be checked
            vars(self).update(zip(fixed + traced, (*sizes[:-1], *rates), strict=True))
            return self if sizes[-1] is None else with_run_sizes(self, sizes[-1])

        jax.tree_util.register_pytree_node(cls, flatten, unflatten)

    def __new__(cls, *arguments: Any, **options: Any) -> Any:
        for keyword in options:
            require_known(f"option of {cls.__name__}", keyword, cls.__dataclass_fields__)  # type: ignore[attr-defined]
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            value = getattr(self, field.name)
            if "minimum" in field.metadata:
                value = whole_number(field.name, value, field.metadata["minimum"])
            elif "range" in field.metadata and not is_traced(value):
                value = _checked_rate(field.name, value, *field.metadata["range"])
            elif field.type is bool and not isinstance(value, bool):
                raise ValueError(f"{field.name}={value!r} must be True or False.")
            vars(self)[field.name] = value


def with_run_sizes(configuration: Configured, sizes: object) -> Configured:
    """A copy of the configuration whose `_run_sizes` is `sizes`."""
    sized = object.__new__(type(configuration))
    vars(sized).update(vars(configuration), _run_sizes=sizes)
    return sized


def _checked_rate(name: str, value: object, low: float, high: float) -> float | np.ndarray:
    array = np.asarray(value)
    if array.dtype.kind not in "iuf" or not np.all(
        np.isfinite(array) & (low <= array) & (array <= high)
    ):
        raise ValueError(f"{name}={value!r} is not allowed: pass a number from {low} to {high}.")
    return array.astype(float) if array.ndim else float(array)
