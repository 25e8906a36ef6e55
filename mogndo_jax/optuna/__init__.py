"""An Optuna sampler that runs our algorithms. It needs the extra `[optuna]`."""

try:
    from mogndo_jax.optuna._sampler import Sampler
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f'The sampler needs {error.name}. Install the extra with `pip install ".[optuna]"` in a '
        "clone of mogndo_jax, or run `pip install optuna`.",
        name=error.name,
    ) from error

__all__ = ["Sampler"]
