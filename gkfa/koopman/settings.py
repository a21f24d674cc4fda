"""The methods, each a filter paired with a solver, and the settings that they share."""

from dataclasses import dataclass, fields
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

from gkfa.errors import InputError

METHODS = {  # name: (filter, solver)
    "gkfa": ("koopman", "sampler"),
    "gkfa_paper": ("lifted", "admm"),
    "sg_kf": ("koopman", "subgradient"),
    "ekf_admm": ("extended", "sampler"),
    "ukf_admm": ("unscented", "sampler"),
    "kf_admm": ("linear", "sampler"),
    "pf_admm": ("particle", "sampler"),
}
PENALTIES = {  # name: shares of (l1, group, ridge)
    "group": (0.0, 1.0, 0.0),
    "l1": (1.0, 0.0, 0.0),
    "ridge": (0.0, 0.0, 1.0),
    "mix": (0.25, 0.5, 0.25),
}
COVARIANCES = ("auto", "dense", "local")


@dataclass(frozen=True)
class Settings:
    """Keywords of `Estimator` and `track`.

    Parameters
    ----------
    method : str
        One of `METHODS`.
    seed : int
    forgetting : float or "auto"
        A factor on old data for each step. "auto" forgets where the graph changed.
    window : int, optional
        Use only about this many of the latest steps.
    penalty : {"group", "l1", "ridge", "mix"}
    row_sum : float, optional
        What each target's weights add up to.
    particles : int
        For "pf_admm".
    covariance : {"auto", "dense", "local"}
        "local" keeps it along likely edges only.
    candidates : int, optional
        Sources weighed for each target at a time. By default all, unless the network is large.
    """

    method: str = "gkfa"
    seed: int = 0
    forgetting: float | str = "auto"
    window: int | None = None
    penalty: str = "group"
    row_sum: float | None = None
    particles: int = 1000
    covariance: str = "auto"
    candidates: int | None = None

    def __post_init__(self) -> None:
        allowed = {"method": list(METHODS), "penalty": list(PENALTIES), "covariance": list(COVARIANCES)}
        for name, choices in allowed.items():
            if getattr(self, name) not in choices:
                raise InputError(_unknown(name, getattr(self, name), choices))
        if self.forgetting != "auto" and not (_is(Real, self.forgetting) and 0 < float(self.forgetting) <= 1):
            raise InputError(
                f'`forgetting` must be "auto", or above 0 and up to 1; it is {self.forgetting!r}.'
            )
        for name, least in {"seed": 0, "window": 8, "particles": 2, "candidates": 2}.items():
            value = getattr(self, name)
            optional = value is None and name in ("window", "candidates")
            if not optional and not (_is(Integral, value) and value >= least):
                raise InputError(f"`{name}` must be a whole number, at least {least}; it is {value!r}.")
        if self.row_sum is not None and not (_is(Real, self.row_sum) and 0 < abs(self.row_sum) < 1e300):
            raise InputError(f"`row_sum` must be a number other than 0; it is {self.row_sum!r}.")
        if self.window is not None and self.forgetting not in ("auto", 1):
            raise InputError("`window` and `forgetting` both drop old data. Give one.")

    @classmethod
    def of(cls, **keywords: Any) -> "Settings":
        known = [each.name for each in fields(cls)]
        for name in keywords.keys() - set(known):
            raise InputError(_unknown("setting", name, known))
        return cls(**keywords)


def _is(kind: type, value: object) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def _unknown(what: str, name: object, choices: list[str]) -> str:
    near = "".join(f" Did you mean {each!r}?" for each in get_close_matches(str(name), choices, 1))
    return f"There is no {what} {name!r}.{near} Choose from {', '.join(choices)}."
