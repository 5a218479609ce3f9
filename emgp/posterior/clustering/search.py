"""The search for the partition that is closest to the draws, on their similarity matrix."""

import math
from collections.abc import Iterator

import numpy as np

from emgp._native import Floats, Ints, compiled

# The work that the search for an estimate may spend, in pairs of rows visited.
_SCREENING_WORK = 400_000_000
_SEARCH_WORK = 30_000_000
_MOST_STARTS = 60
_SMALLEST_GAIN = 1e-9


def compact(labels: np.ndarray) -> Ints:
    return np.unique(labels, return_inverse=True)[1].astype(np.int64)


def by_size(labels: Ints) -> Ints:
    """Relabel by decreasing size, and among equals by first row."""
    _, first, inverse, sizes = np.unique(labels, True, True, True)
    return np.argsort(np.lexsort((first, -sizes)))[inverse]


def similarity_of(draws: Ints) -> Floats:
    return _agreement(np.ascontiguousarray(draws.T, dtype=np.int32))


def estimate(draws: Ints, effort: float = 1.0) -> Ints:
    """Labels must be below the number of rows: the compiled search uses them as indices."""
    rows = draws.shape[1]
    if rows == 1:
        return np.zeros(1, dtype=np.int64)
    similarity = similarity_of(draws)
    count = min(
        max(int(effort * _SEARCH_WORK) // rows**2 // 3, 2), math.ceil(effort * _MOST_STARTS)
    )
    thinned = draws[:: math.ceil(len(draws) * rows**2 / (effort * _SCREENING_WORK))]
    most = max(len(np.unique(draw)) for draw in thinned)
    starts = _best(list(thinned), similarity, count)
    starts += _best(list(_tree_cuts(similarity, most + 5)), similarity, count)
    return by_size(_best([_descend(start, similarity) for start in starts], similarity, 1)[0])


def _best(candidates: list[Ints], similarity: Floats, count: int) -> list[Ints]:
    """Up to `count` distinct candidates, with the lowest loss first."""
    losses = np.round([_loss(labels, similarity) for labels in candidates], 9)
    return [candidates[i] for i in np.unique(losses, return_index=True)[1][:count]]


def _tree_cuts(similarity: Floats, most: int) -> Iterator[Ints]:
    """Average-linkage partitions into 1 to `most` clusters, and into single rows."""
    from scipy.cluster.hierarchy import fcluster, is_valid_linkage, linkage
    from scipy.spatial.distance import squareform

    distances = 1 - squareform(similarity, checks=False)
    tree = linkage(distances, "average")
    if not is_valid_linkage(tree):  # among many ties, SciPy may merge a cluster twice
        tree = linkage(
            distances + 1e-9 * np.random.default_rng(0).random(len(distances)), "average"
        )
    for clusters in np.unique(np.geomspace(1, most, 60).round()):
        yield compact(fcluster(tree, clusters, "maxclust"))
    yield np.arange(len(similarity))


def _descend(start: Ints, similarity: Floats) -> Ints:
    """Move single rows and merge clusters, until neither lowers the loss."""
    labels = start.copy()
    while True:
        while _move_rows(labels, similarity):
            pass
        labels = compact(labels)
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
def _grouped(labels: Ints) -> Ints:
    """The rows in order of their labels."""
    free, order = np.cumsum(np.bincount(labels)), np.empty(len(labels), dtype=np.int64)
    for row, label in enumerate(labels):
        free[label] -= 1
        order[free[label]] = row
    return order


@compiled
def distances(labels: Ints, draws: Ints) -> Floats:
    """VI from `labels` to each draw, as the mean over rows of log2(n_a n_b / n_ab^2)."""
    sizes, order = np.bincount(labels), _grouped(labels)
    ends, both = np.cumsum(sizes), np.empty(len(labels))
    tally, result = np.zeros(draws.max() + 1, dtype=np.int64), np.zeros(len(draws))
    for d, draw in enumerate(draws):
        other = np.bincount(draw)
        for k in range(len(sizes)):  # a cluster at a time, as a table of all may be rows x rows
            members = order[ends[k] - sizes[k] : ends[k]]
            for i in members:
                tally[draw[i]] += 1
            for i in members:
                both[i] = tally[draw[i]]
            for i in members:
                tally[draw[i]] = 0
        for i in range(len(labels)):
            result[d] += math.log2(sizes[labels[i]] * other[draw[i]] / both[i] ** 2)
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
