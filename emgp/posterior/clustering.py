"""Summaries of a posterior over partitions, after Wade and Ghahramani (2018).

A partition is an integer label for each row. Only which rows share a label matters.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from emgp._native import Floats, Ints, compiled
from emgp.errors import InputError

# The work that the search for an estimate may spend, in pairs of rows visited.
_SCREENING_WORK = 400_000_000
_SEARCH_WORK = 30_000_000
_MOST_STARTS = 60
_SMALLEST_GAIN = 1e-9


@dataclass(frozen=True, eq=False)
class CredibleBall:
    """The smallest ball around an estimate, in bits of VI, that holds `level` of the draws.

    Each bound is a draw in the ball, (rows,): `horizontal` is the farthest of all, `upper` the
    farthest of those with the fewest clusters, and `lower` the farthest of those with the most.
    """

    level: float
    radius: float
    horizontal: Ints
    upper: Ints
    lower: Ints


def similarity_matrix(partitions: ArrayLike) -> Floats:
    """How often each pair of rows shares a cluster: (draws, rows) to (rows, rows)."""
    return _similarity(_checked(partitions, "partitions", 2))


def variation_of_information(a: ArrayLike, b: ArrayLike) -> float:
    """The distance H(a | b) + H(b | a) between two partitions (rows,), in bits."""
    first = _checked(a, "first partition", 1)
    return float(_distances(first[0], _checked(b, "second partition", 1, first.shape[1]))[0])


def vi_estimate(partitions: ArrayLike) -> Ints:
    """The partition (rows,) that minimises the lower bound on the expected VI to the draws.

    The search is local, from many starts, and deterministic. Cluster 0 is the largest.
    """
    return _estimate(_checked(partitions, "partitions", 2))


def nested_vi_estimate(y_labels: ArrayLike, x_partitions: ArrayLike) -> Ints:
    """The VI estimate of the x-clusters within each cluster of `y_labels` (rows,).

    In a draw of `x_partitions` (draws, rows), no two y-clusters share an x-cluster's label.
    Nor do they in the result (rows,), which counts up by y-label, then by decreasing size.
    """
    draws = _checked(x_partitions, "x-level partitions", 2)
    _checked(y_labels, "y-level labels", 1, draws.shape[1])
    outer = np.asarray(y_labels)
    result = np.full(len(outer), -1)
    for label in np.unique(outer):
        members = outer == label
        inside = np.array([_compact(draw) for draw in draws[:, members]])
        result[members] = result.max() + 1 + _estimate(inside)
    return result


def credible_ball(labels: ArrayLike, partitions: ArrayLike, level: float = 0.95) -> CredibleBall:
    """The credible ball around `labels` (rows,), from `partitions` (draws, rows)."""
    if not 0 < level <= 1:
        raise InputError(f"The level must be above 0 and at most 1, such as 0.95, not {level}.")
    draws = _checked(partitions, "partitions", 2)
    distance = _distances(_checked(labels, "labels", 1, draws.shape[1])[0], draws)
    radius = np.sort(distance)[max(math.ceil(level * len(draws) - 1e-9), 1) - 1]
    inside = np.flatnonzero(distance <= radius + 1e-12)
    clusters = draws[inside].max(1)

    def farthest(among: Ints) -> Ints:
        return _by_size(draws[among[distance[among].argmax()]])

    fewest, most = inside[clusters == clusters.min()], inside[clusters == clusters.max()]
    return CredibleBall(level, float(radius), farthest(inside), farthest(fewest), farthest(most))


def _checked(values: ArrayLike, name: str, ndim: int, rows: int | None = None) -> Ints:
    """Partitions (draws, rows), each relabelled 0, 1, ... with no gaps."""
    shape = "(draws, rows)" if ndim == 2 else "(rows,)"
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"The {name} are ragged. Pass an array of shape {shape}.") from None
    if array.ndim != ndim or array.size == 0:
        raise InputError(f"The {name} must be a non-empty array {shape}, not {array.shape}.")
    whole = array.dtype.kind == "f" and np.all(np.isfinite(array) & (array == np.round(array)))
    if array.dtype.kind not in "iub" and not whole:
        raise InputError(f"The {name} must hold integers, one cluster label for each row.")
    if rows is not None and array.shape[-1] != rows:
        raise InputError(f"The {name} must cover the same {rows} rows, not {array.shape[-1]}.")
    return np.array([_compact(draw) for draw in np.atleast_2d(array)])


def _compact(labels: np.ndarray) -> Ints:
    return np.unique(labels, return_inverse=True)[1].astype(np.int64)


def _by_size(labels: Ints) -> Ints:
    """Relabel by decreasing size, and among equals by first row."""
    _, first, inverse, sizes = np.unique(labels, True, True, True)
    return np.argsort(np.lexsort((first, -sizes)))[inverse]


def _similarity(draws: Ints) -> Floats:
    return _agreement(np.ascontiguousarray(draws.T, dtype=np.int32))


def _estimate(draws: Ints) -> Ints:
    """Labels must be below the number of rows: the compiled search uses them as indices."""
    rows = draws.shape[1]
    if rows == 1:
        return np.zeros(1, dtype=np.int64)
    similarity = _similarity(draws)
    count = min(max(_SEARCH_WORK // rows**2 // 3, 2), _MOST_STARTS)
    thinned = draws[:: math.ceil(len(draws) * rows**2 / _SCREENING_WORK)]
    most = max(len(np.unique(draw)) for draw in thinned)
    starts = _best(list(thinned), similarity, count)
    starts += _best(list(_tree_cuts(similarity, most + 5)), similarity, count)
    return _by_size(_best([_descend(start, similarity) for start in starts], similarity, 1)[0])


def _best(candidates: list[Ints], similarity: Floats, count: int) -> list[Ints]:
    """Up to `count` distinct candidates, with the lowest loss first."""
    losses = np.round([_loss(labels, similarity) for labels in candidates], 9)
    return [candidates[i] for i in np.unique(losses, return_index=True)[1][:count]]


def _tree_cuts(similarity: Floats, most: int) -> Iterator[Ints]:
    """Average-linkage partitions into 1 to `most` clusters, and into single rows."""
    from scipy.cluster.hierarchy import fcluster, linkage
    from scipy.spatial.distance import squareform

    tree = linkage(1 - squareform(similarity, checks=False), "average")
    for clusters in np.unique(np.geomspace(1, most, 60).round()):
        yield _compact(fcluster(tree, clusters, "maxclust"))
    yield np.arange(len(similarity))


def _descend(start: Ints, similarity: Floats) -> Ints:
    """Move single rows and merge clusters, until neither lowers the loss."""
    labels = start.copy()
    while True:
        while _move_rows(labels, similarity):
            pass
        labels = _compact(labels)
        if not _merge_clusters(labels, similarity):
            return labels


@compiled
def _agreement(by_row: np.ndarray) -> Floats:
    rows, draws = by_row.shape
    result = np.empty((rows, rows))
    for i in range(rows):
        for j in range(i + 1):
            same = 0
            for draw in range(draws):
                same += by_row[i, draw] == by_row[j, draw]
            result[i, j] = result[j, i] = same / draws
    return result


@compiled
def _n_log_n(n: int) -> float:
    return n * math.log(n) if n > 1 else 0.0


@compiled
def _distances(labels: Ints, draws: Ints) -> Floats:
    """VI from `labels` to each draw, as the mean over rows of log2(n_a n_b / n_ab^2)."""
    sizes = np.bincount(labels)
    joint = np.zeros((len(sizes), draws.max() + 1), dtype=np.int32)
    result = np.zeros(len(draws))
    for d, draw in enumerate(draws):
        other = np.bincount(draw)
        for i in range(len(labels)):
            joint[labels[i], draw[i]] += 1
        for i in range(len(labels)):
            both = float(joint[labels[i], draw[i]])
            result[d] += math.log2(sizes[labels[i]] * other[draw[i]] / both**2)
        for i in range(len(labels)):
            joint[labels[i], draw[i]] = 0
    return result / len(labels)


@compiled
def _support(labels: Ints, similarity: Floats) -> Floats:
    """Each row's total similarity to its own cluster, itself included."""
    result = np.empty(len(labels))
    for i in range(len(labels)):
        total = 0.0
        for j in range(len(labels)):
            total += similarity[i, j] * (labels[j] == labels[i])
        result[i] = total
    return result


@compiled
def _loss(labels: Ints, similarity: Floats) -> float:
    """sum_i log(size_i) - 2 log(support_i): the lower bound, up to a constant and a factor."""
    sizes, support = np.bincount(labels), _support(labels, similarity)
    total = 0.0
    for i in range(len(labels)):
        total += math.log(sizes[labels[i]] / support[i] ** 2)
    return total


@compiled
def _move_rows(labels: Ints, similarity: Floats) -> bool:
    """Put each row in turn in its best cluster, or a new one. Says whether any moved."""
    rows, moved = len(labels), False
    support = _support(labels, similarity)
    sizes = np.zeros(rows, dtype=np.int64)
    for label in labels:
        sizes[label] += 1
    joined, growth = np.empty(rows), np.empty(rows)
    for i in range(rows):
        old = labels[i]
        sizes[old] -= 1
        joined[:] = 1.0
        growth[:] = 1.0  # a product, to spare a logarithm for each pair of rows
        for j in range(rows):
            if j != i and similarity[i, j] > 0:
                if labels[j] == old:
                    support[j] -= similarity[i, j]
                joined[labels[j]] += similarity[i, j]
                growth[labels[j]] *= 1 + similarity[i, j] / support[j]
        best, lowest = old, math.inf
        for k in range(rows):
            cost = -_SMALLEST_GAIN if k == old else 0.0
            if sizes[k] > 0:
                cost += _n_log_n(sizes[k] + 1) - _n_log_n(sizes[k])
                cost -= 2 * math.log(joined[k] * growth[k])
            if cost < lowest:
                best, lowest = k, cost
        for j in range(rows):
            if labels[j] == best:
                support[j] += similarity[i, j]
        labels[i], support[i] = best, joined[best]
        sizes[best] += 1
        moved |= best != old
    return moved


@compiled
def _merge_clusters(labels: Ints, similarity: Floats) -> bool:
    """Merge the pair of clusters that lowers the loss most. Says whether there was one."""
    sizes = np.bincount(labels)
    gain, total = np.zeros((len(sizes), len(sizes))), np.empty(len(sizes))
    for i in range(len(labels)):
        total[:] = 0.0
        for j in range(len(labels)):
            total[labels[j]] += similarity[i, j]
        for k in range(len(sizes)):
            gain[labels[i], k] += 2 * math.log1p(total[k] / total[labels[i]])
    kept, absorbed, highest = -1, -1, _SMALLEST_GAIN
    for a in range(len(sizes)):
        for b in range(a):
            cost = _n_log_n(sizes[a] + sizes[b]) - _n_log_n(sizes[a]) - _n_log_n(sizes[b])
            if gain[a, b] + gain[b, a] - cost > highest:
                kept, absorbed, highest = b, a, gain[a, b] + gain[b, a] - cost
    for i in range(len(labels)):
        if labels[i] == absorbed:
            labels[i] = kept
    return kept >= 0
