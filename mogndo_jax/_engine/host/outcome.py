"""What came of one call of the user's function."""

from typing import Any, NamedTuple

import numpy as np

from mogndo_jax._base.types import PyTree
from mogndo_jax._model import side_outputs
from mogndo_jax._model.evaluation import Evaluation, OutputShapes


class Outcome(NamedTuple):
    """The values of one or several designs, or the error that took their place."""

    values: Evaluation | None
    error: str | None = None
    seconds: float = 0.0
    aux: PyTree = None  # side outputs, with a row for each point

    @property
    def shapes(self) -> OutputShapes | None:
        return self.values and OutputShapes.of(self.values)

    @property
    def has_numbers(self) -> bool:
        """Whether any objective is finite."""
        return self.values is not None and bool(np.isfinite(self.values.f).any())

    def plain(self) -> list[Any]:
        """The outcome in JSON's types, for a checkpoint's log. `of_plain` takes the items back."""
        fields = [self.values and [part.tolist() for part in self.values], self.error, self.seconds]
        leaves: list[np.ndarray] = []
        if (form := side_outputs.outline(self.aux, leaves)) is not None:
            fields += [form, [(leaf.tolist(), leaf.dtype.name) for leaf in leaves]]
        return fields

    @classmethod
    def of_plain(
        cls, values: Any, error: str | None, seconds: float, form: Any = None, leaves: Any = ()
    ) -> "Outcome":
        aux = side_outputs.rebuilt(form, [np.array(*leaf) for leaf in leaves])
        return cls(
            values and Evaluation(*(np.array(p, float) for p in values)), error, seconds, aux
        )


def has_failed(values: Evaluation) -> np.ndarray:
    """(K,) which rows have a value that is not finite. An inequality of minus infinity is valid."""
    valid = np.isfinite(values.f.T.copy()).all(axis=0)  # NumPy is slow along a short last axis
    if values.g.size or values.h.size:
        valid &= (values.g < np.inf).all(axis=1) & np.isfinite(values.h).all(axis=1)
    return ~valid
