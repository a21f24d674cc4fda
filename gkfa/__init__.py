"""States, graph and error bars of a nonlinear network, from noisy and partial recordings."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gkfa.api.estimator import Estimator
    from gkfa.api.fit import fit
    from gkfa.api.forecasting import forecast
    from gkfa.api.tracking import track
    from gkfa.koopman.edmd import Samples, pretrain
    from gkfa.model.model import Model
    from gkfa.predict.experiments import suggest
    from gkfa.predict.resting import steady_state
    from gkfa.predict.spectrum import modes

__all__ = [
    "Estimator",
    "Model",
    "Samples",
    "fit",
    "forecast",
    "modes",
    "pretrain",
    "steady_state",
    "suggest",
    "track",
]

# Loaded on first use: numba and xarray each take longer to import than a command may take to start.
_HOMES = {
    "Estimator": "api.estimator",
    "Model": "model.model",
    "Samples": "koopman.edmd",
    "fit": "api.fit",
    "forecast": "api.forecasting",
    "modes": "predict.spectrum",
    "pretrain": "koopman.edmd",
    "steady_state": "predict.resting",
    "suggest": "predict.experiments",
    "track": "api.tracking",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("gkfa")
    if name not in _HOMES:
        raise AttributeError(f"module 'gkfa' has no attribute {name!r}")
    return getattr(import_module(f"gkfa.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
