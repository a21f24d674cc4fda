"""Sums over steps for every (target, source) pair, as matrix products, and each target's best sources.

This is the one part of a stream whose work grows with the square of the nodes. In a large network, steps
are pooled to keep it small beside the rest.
"""

from typing import NamedTuple

import numpy as np

from gkfa.arrays import Array
from gkfa.compiled import inner, kernel

# A sum only has to rank sources, so a few per cent of error do no harm.
MOST_RANK, WEAKEST_FACTOR = 12, 0.03  # of a table's singular values
POOLED_VARIANCE = 0.9  # the share of the sources' variance that their means over pooled steps must keep
PROBED_SOURCES = 128  # on which that is measured


class Product(NamedTuple):
    """The sum for the pair (i, j) is targets[i] . sources[j]."""

    targets: Array
    sources: Array

    def of(self, targets: slice) -> Array:
        """The sums (target, source) of a run of targets."""
        return self.targets[targets] @ self.sources.T


def of_sources(link: Array, weight: Array, most: int, exact: bool) -> Product:
    """The sum over t of weight[i, t] link[j, t].

    Parameters
    ----------
    link, weight : (node, step) arrays of float32
    most : int
        Steps that may be pooled.
    exact : bool
        Pool only as many as hardly change the link. A sum of positive terms needs no such care.
    """
    stride = _stride(link[:PROBED_SOURCES], most) if exact else most
    return Product(_pool(weight, stride, False), _pool(link, stride, True))


def of_pairs(table: Array, cell: Array, weight: Array, most: int, exact: bool) -> Product:
    """The sum over t of weight[i, t] table[cell[i, t], cell[j, t]], by the table's leading singular vectors.

    Parameters
    ----------
    table : (cell, cell) array
    cell : (node, step) array of uint8
    weight, most, exact
        As for `of_sources`.
    """
    left, strength, right = np.linalg.svd(table.astype(np.float32))
    rank = min(max(int((strength > WEAKEST_FACTOR * strength[0]).sum()), 1), MOST_RANK)
    probe = (strength[:rank, None] * right[:rank])[:, cell[:PROBED_SOURCES]]
    stride = _stride(probe.reshape(-1, cell.shape[1]), most) if exact else most
    targets, sources = np.empty((2, len(cell), rank, -(-cell.shape[1] // stride)), np.float32)
    for k in range(rank):
        targets[:, k] = _pool(_look_up(strength[k] * left[:, k], cell) * weight, stride, False)
        sources[:, k] = _pool(_look_up(right[k], cell), stride, True)
    return Product(targets.reshape(len(cell), -1), sources.reshape(len(cell), -1))


def _stride(series: Array, most: int) -> int:
    """The most steps over which these series (any, step) can be averaged and stay much the same."""
    centred = series - series.mean(1, keepdims=True)
    for stride in range(most, 1, -1):
        kept = np.vdot(_pool(centred, stride, False), _pool(centred, stride, True))
        if kept >= POOLED_VARIANCE * np.vdot(centred, centred):
            return stride
    return 1


@kernel
def _pool(series: Array, stride: int, average: bool) -> Array:
    """Sums, or means, of (any, step) over runs of `stride` steps."""
    steps = series.shape[1]
    pooled = np.empty((len(series), -(-steps // stride)), np.float32)
    for i in range(len(series)):
        for run in range(pooled.shape[1]):
            first, count, total = run * stride, min(stride, steps - run * stride), np.float32(0)
            for t in range(first, first + count):
                total += series[i, np.uint64(t)]
            pooled[i, run] = total / count if average else total
    return pooled


@kernel
def _look_up(values: Array, cell: Array) -> Array:
    """values[cell], without the copy of `cell` in 64 bits that NumPy would make."""
    found = np.empty(cell.shape, np.float32)
    for i in range(cell.shape[0]):
        for t in range(cell.shape[1]):
            found[i, t] = values[cell[i, t]]
    return found


@kernel
def largest(values: Array, count: int) -> Array:
    """The columns of each row's largest values, in no order. Most values cost one comparison, with a heap.

    Parameters
    ----------
    values : (row, column) array
    count : int
        At most the number of columns.
    """
    chosen = np.empty((len(values), count), np.int64)
    for i in range(len(values)):
        row, heap = values[i], chosen[i]
        for place in range(count - 1, -1, -1):
            _sift(row, heap, place, place)
        least = row[heap[0]]
        for column in range(count, len(row)):
            if row[np.uint64(column)] > least:
                _sift(row, heap, 0, column)
                least = row[heap[0]]
    return chosen


@inner
def _sift(row: Array, heap: Array, place: int, column: int) -> None:
    """Put `column` at `place` in a heap with the least value first, and let it sink."""
    while 2 * place + 1 < len(heap):
        child = 2 * place + 1
        child += child + 1 < len(heap) and row[heap[child + 1]] < row[heap[child]]
        if row[heap[child]] >= row[column]:
            break
        heap[place], place = heap[child], child
    heap[place] = column
