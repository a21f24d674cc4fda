"""Dictionaries that lift one node's state, and functions expanded in them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count, islice, product

import numpy as np

from gkfa.arrays import Array
from gkfa.errors import InputError, users_faults

KINDS = ("polynomial", "rbf", "fourier", "additive_rbf")
TABLE_POINTS = 1025
Functions = Sequence[Callable[[Array], Array]]


@dataclass(frozen=True, eq=False)
class Dictionary:
    """psi(x) = (x, 1, further terms). Build one with `Dictionary.build`.

    Outside the range that it was built on, the further terms keep their value at the edge, so an
    expansion extrapolates along a straight line.
    """

    kind: str
    low: Array  # (component,)
    high: Array
    terms: Array  # (term, component): exponents, centres or frequencies; or (term, point) of a table
    shapes: Array  # (term, component): widths of the RBFs, or phases of the waves
    periodic: bool = False

    @classmethod
    def build(cls, kind: str, size: int, samples: Array, periodic: bool = False) -> "Dictionary":
        """`size` functions in all, identity and constant included, over `samples` (sample, component)."""
        if kind not in KINDS:
            raise InputError(f"There is no dictionary {kind!r}. Choose from {', '.join(KINDS)}.")
        width = samples.shape[1]
        extra = size - width - 1
        if extra < 0:
            raise InputError(f"A dictionary of size {size} cannot hold the state and a constant.")
        low, high = samples.min(0), samples.max(0)
        high = np.where(high > low, high, low + 1)
        if periodic:
            low, high = np.full(width, -np.pi), np.full(width, np.pi)
        if kind == "polynomial":
            terms = _exponents(width, 2, extra)
            shapes = np.zeros_like(terms)
        elif kind == "fourier":
            # A period of twice the range lets the series fit a function whose ends differ.
            base = 1.0 if periodic else np.pi / (high - low)
            terms = np.repeat(_frequencies(width, (extra + 1) // 2), 2, axis=0)[:extra] * base
            shapes = np.zeros_like(terms)
            shapes[::2, 0] = np.pi / 2
        elif kind == "rbf":
            terms, shapes = _centres(samples, low, high, extra)
        else:  # each bump is along one component, and infinitely wide along the others
            terms, shapes = np.zeros((extra, width)), np.full((extra, width), np.inf)
            for axis in range(width):
                one = slice(axis, axis + 1)
                along = _centres(samples[:, one], low[one], high[one], len(terms[axis::width]))
                terms[axis::width, one], shapes[axis::width, one] = along
        return cls(kind, low, high, terms, shapes, periodic)

    @classmethod
    def tabulate(cls, functions: Functions, samples: Array, periodic: bool = False) -> "Dictionary":
        """The user's own functions of a scalar state, kept as tables so that a saved model needs no code."""
        if samples.shape[1] > 1 or not all(map(callable, functions)):
            raise InputError("Your own dictionary is a list of functions, and needs scalar states.")
        line = cls.build("polynomial", 2, samples, periodic)
        grid = np.linspace(line.low[0], line.high[0], TABLE_POINTS)
        with np.errstate(all="ignore"), users_faults():
            values = np.array([function(grid) + 0 * grid for function in functions]).reshape(-1, len(grid))
        for index, point in np.argwhere(~np.isfinite(values))[:1]:
            raise InputError(
                f"Function {index + 1} of the dictionary is not finite at {grid[point]:g}. "
                f"Define it from {grid[0]:g} to {grid[-1]:g}, the range of the samples."
            )
        return cls("table", line.low, line.high, values, np.zeros((0, 1)), periodic)

    @property
    def width(self) -> int:
        """Components of the state."""
        return len(self.low)

    @property
    def size(self) -> int:
        return self.width + 1 + len(self.terms)

    def __call__(self, x: Array) -> Array:
        """Lift (..., component) to (..., size)."""
        inside = (x + np.pi) % (2 * np.pi) - np.pi if self.periodic else np.clip(x, self.low, self.high)
        if self.kind == "polynomial":
            unit = (2 * inside - self.low - self.high) / (self.high - self.low)
            # Chebyshev polynomials span the monomials and stay well conditioned.
            further = np.cos(np.arccos(np.clip(unit, -1, 1))[..., None, :] * self.terms).prod(-1)
        elif self.kind == "table":
            at = (inside[..., 0] - self.low[0]) * ((self.terms.shape[1] - 1) / (self.high[0] - self.low[0]))
            cell = np.minimum(np.nan_to_num(at).astype(int), self.terms.shape[1] - 2)
            left, right = self.terms.T[cell], self.terms.T[cell + 1]
            further = left + (at - cell)[..., None] * (right - left)
        elif self.kind == "fourier":
            further = np.cos(inside @ self.terms.T - self.shapes.sum(1))
        else:
            further = np.exp(-0.5 * (((inside[..., None, :] - self.terms) / self.shapes) ** 2).sum(-1))
        return np.concatenate([x, np.ones_like(x[..., :1]), further], -1)


@dataclass(frozen=True, eq=False)
class Expansion:
    """A family of functions, each a row of coefficients on one dictionary."""

    dictionary: Dictionary
    coefficients: Array  # (member, output, dictionary size)

    def each(self, x: Array) -> Array:
        """Member m at its own points: (member, point, component) to (member, point, output)."""
        return self.dictionary(x) @ self.coefficients.transpose(0, 2, 1)

    def every(self, x: Array) -> Array:
        """All members at all points: (..., component) to (..., member, output)."""
        members, outputs, size = self.coefficients.shape
        values = self.dictionary(x).reshape(-1, size) @ self.coefficients.reshape(-1, size).T
        return values.reshape(*x.shape[:-1], members, outputs)


def _exponents(width: int, lowest: int, number: int) -> Array:
    ordered = (
        powers
        for degree in count(lowest)
        for powers in product(range(degree + 1), repeat=width)
        if sum(powers) == degree
    )
    return np.array(list(islice(ordered, number)), float).reshape(number, width)


def _frequencies(width: int, number: int) -> Array:
    """Whole-number wave vectors, slowest first, one of each opposite pair."""
    ordered = (
        wave
        for degree in count(1)
        for wave in product(range(-degree, degree + 1), repeat=width)
        if sum(map(abs, wave)) == degree and wave > (0,) * width
    )
    return np.array(list(islice(ordered, number)), float).reshape(number, width)


def _centres(samples: Array, low: Array, high: Array, number: int) -> tuple[Array, Array]:
    """Centres and widths of RBFs: closest together where the samples are."""
    width = samples.shape[1]
    if number == 0:
        return np.zeros((0, width)), np.ones((0, width))
    if width == 1:
        levels = (np.arange(2 * number + 1)) / (2 * number)
        marks = 0.9 * np.quantile(samples[:, 0], levels) + 0.1 * (low + levels * (high - low))
        return marks[1::2, None], np.diff(marks[::2])[:, None]
    unit = (samples - low) / (high - low)
    chosen = [int(np.argmin(((unit - unit.mean(0)) ** 2).sum(1)))]
    distance = ((unit - unit[chosen[0]]) ** 2).sum(1)
    while len(chosen) < number:  # each next centre is the sample farthest from the others
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, ((unit - unit[chosen[-1]]) ** 2).sum(1))
    return samples[chosen], np.tile((high - low) / number ** (1 / width), (number, 1))
