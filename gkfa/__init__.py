"""States, graph and error bars of a nonlinear network, from noisy and partial recordings."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gkfa.edmd import Samples, pretrain
    from gkfa.estimator import Estimator
    from gkfa.learn.fit import fit
    from gkfa.model import Model
    from gkfa.tracking import track

__all__ = ["Estimator", "Model", "Samples", "fit", "pretrain", "track"]

# Loaded on first use: numba and xarray each take longer to import than a command may take to start.
_HOMES = {
    "Estimator": "estimator",
    "Model": "model",
    "Samples": "edmd",
    "fit": "learn.fit",
    "pretrain": "edmd",
    "track": "tracking",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("gkfa")
    if name not in _HOMES:
        raise AttributeError(f"module 'gkfa' has no attribute {name!r}")
    return getattr(import_module(f"gkfa.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
