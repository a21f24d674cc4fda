"""Pre-training: extended dynamic mode decomposition of self-dynamics, coupling and measurement.

Only the identity rows of each operator are fitted, because the filter lifts again at every step.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gkfa.arrays import Array, wrap
from gkfa.computing import computing
from gkfa.errors import InputError, users_faults
from gkfa.model.dictionary import KINDS, Dictionary, Expansion, Functions
from gkfa.model.model import Model

EXTRA_TERMS = (0, 2, 4, 8, 16, 32)
HELD_OUT = 4  # every fourth sample
SELECTION_MEMBERS = 12  # nodes on which the dictionaries are compared


@dataclass(frozen=True, eq=False)
class Samples:
    """Training samples. The last axis, of components, may be left out for scalar states."""

    states: Array  # (node, sample, component), of each node in isolation
    next_states: Array  # the same, one step later
    measurements: Array  # (node, sample, channel), of `states`
    link_inputs: Array  # (sample, component): x_j, or x_j - x_i if `relative`
    link_outputs: Array  # (sample, component): what an edge of weight 1 adds to its target in a step
    relative: bool = False
    circular: bool = False
    starts: Array | None = None  # (node, sample, component), where episodes begin; default: `states`


@dataclass(frozen=True, eq=False)
class _Fit:
    expansion: Expansion
    residual: Array  # (member, output), mean squared, held out


@computing()
def pretrain(
    samples: Samples, dictionary: str | Functions = "auto", dictionary_size: int | None = None
) -> Model:
    """Learn a model from samples. By default each function gets the dictionary that its data favours.

    `dictionary` names a kind, or lists functions of a scalar state; the identity and a constant are added.
    """
    if not isinstance(dictionary, str) and dictionary_size is not None:
        raise InputError("Your own dictionary has its own size. Leave out `dictionary_size`.")
    states, after, measured, starts = (
        _checked(name, getattr(samples, name) if getattr(samples, name) is not None else samples.states, 3)
        for name in ("states", "next_states", "measurements", "starts")
    )
    inputs, outputs = (_checked(name, getattr(samples, name), 2) for name in ("link_inputs", "link_outputs"))
    if after.shape != states.shape or measured.shape[:2] != states.shape[:2] or inputs.shape != outputs.shape:
        raise InputError("The training samples differ in shape. Give one output for each input.")
    if min(states.shape[1], len(inputs)) < 4 * HELD_OUT:
        raise InputError(f"Pre-training needs at least {4 * HELD_OUT} samples of each function.")
    circular = samples.circular
    usual = ("fourier",) if circular else KINDS if states.shape[2] > 1 else KINDS[:-1]
    kinds = usual if dictionary == "auto" else (dictionary,)

    def learn(x: Array, y: Array, angle: bool) -> tuple[Expansion, Array, Array]:
        """The expansion, its truncation error, and the noise in y."""
        best = _select(x, y, circular, angle, usual, None)
        asked = dictionary != "auto" or dictionary_size is not None
        chosen = _select(x, y, circular, angle, kinds, dictionary_size) if asked else best
        noise = np.minimum(best.residual, chosen.residual)
        estimation = noise * chosen.expansion.dictionary.size / x.shape[1]
        # What no dictionary explains is noise; all the samples measure it better than a quarter does.
        miss = best.expansion.each(x) - y
        overall = ((wrap(miss) if angle else miss) ** 2).mean(1)
        return chosen.expansion, chosen.residual - noise + estimation, np.maximum(overall, 1e-12)

    own, own_truncation, process = learn(states, after, circular)
    link, link_truncation, link_rest = learn(inputs[None], outputs[None], False)
    same = measured.shape == states.shape
    measure, measure_truncation, noise = learn(states, measured, circular and same)
    direct = False
    if same:
        plain = ((wrap(measured - states) if circular else measured - states) ** 2).mean(1)
        direct = bool(plain.mean() <= noise.mean() * (1 + 4 * measure.dictionary.size / states.shape[1]))
    return Model(
        own=own,
        link=link,
        process_variance=process,
        noise_variance=np.maximum(plain, 1e-12) if direct else noise,
        start_mean=starts.mean(1),
        start_variance=np.maximum(starts.var(1), 1e-12),
        relative=samples.relative,
        circular=circular,
        measure=None if direct else measure,
        own_truncation=own_truncation,
        link_truncation=link_truncation + link_rest,
        measure_truncation=None if direct else measure_truncation,
    )


def least_squares(lifted: Array, y: Array) -> Array:
    """Coefficients (member, output, size) that map `lifted` to y; both are (member, sample, ...)."""
    gram = lifted.transpose(0, 2, 1) @ lifted
    # The faint ridge keeps overlapping functions from cancelling one another with huge coefficients.
    ridge = 1e-9 * np.einsum("mkk->mk", gram)[:, :, None] * np.eye(gram.shape[-1])
    solved = np.linalg.solve(gram + ridge + 1e-12 * np.eye(gram.shape[-1]), lifted.transpose(0, 2, 1) @ y)
    return solved.transpose(0, 2, 1)


@users_faults()
def _checked(name: str, values: Array, axes: int) -> Array:
    values = np.asarray(values, float)
    values = values[..., None] if values.ndim == axes - 1 else values
    if values.ndim != axes or not np.isfinite(values).all():
        raise InputError(f"`{name}` must be finite, with {axes} axes; it has shape {values.shape}.")
    return values


def _select(
    x: Array, y: Array, periodic: bool, angle: bool, kinds: Sequence[str | Functions], size: int | None
) -> _Fit:
    """The smallest dictionary whose held-out residual is as good as any, fitted to every member."""
    width = x.shape[-1]
    sizes = [size] if size else [width + 1 + extra for extra in EXTRA_TERMS if 4 * extra < x.shape[1]]
    some = np.unique(np.linspace(0, len(x) - 1, SELECTION_MEMBERS).astype(int))
    pool = x.reshape(-1, width)[:: max(1, len(x) // SELECTION_MEMBERS)]
    options = [
        Dictionary.build(kind, n, pool, periodic) for n in sizes for kind in kinds if isinstance(kind, str)
    ]
    options += [Dictionary.tabulate(kind, pool, periodic) for kind in kinds if not isinstance(kind, str)]
    floor = 1e-6 * y.var(1).mean()  # below this, a better fit is of no use
    residuals = (
        np.array([_fit(option, x[some], y[some], angle).residual.mean() for option in options]) + floor
    )
    tolerance = 1 + 2 * HELD_OUT / (len(some) * x.shape[1])
    chosen = options[int(np.argmax(residuals <= tolerance * residuals.min()))]
    parts = [_fit(chosen, x[at : at + 64], y[at : at + 64], angle) for at in range(0, len(x), 64)]
    coefficients = np.concatenate([part.expansion.coefficients for part in parts])
    return _Fit(Expansion(chosen, coefficients), np.concatenate([part.residual for part in parts]))


def _fit(dictionary: Dictionary, x: Array, y: Array, angle: bool) -> _Fit:
    lifted = dictionary(x)
    width = dictionary.width
    # On a circle, an angle moves by a periodic amount, and any other output is periodic itself.
    skip = width if dictionary.periodic and dictionary.size > width + 1 or angle else 0
    lifted, y = lifted[..., skip:], wrap(y - x) if angle else y
    held = np.arange(x.shape[1]) % HELD_OUT == 0
    trial = least_squares(lifted[:, ~held], y[:, ~held])
    residual = ((lifted[:, held] @ trial.transpose(0, 2, 1) - y[:, held]) ** 2).mean(1)
    coefficients = np.zeros((len(x), y.shape[-1], dictionary.size))
    coefficients[..., skip:] = least_squares(lifted, y)
    if angle:
        coefficients[..., :width] = np.eye(width)
    return _Fit(Expansion(dictionary, coefficients), residual)
