"""Short, obvious NumPy versions of the fast kernels and operators, written from the papers.

Tests compare the fast code with these. All objectives are minimised.
"""

import numpy as np


def distances(a, b):
    """Returns the Euclidean distance from each row of a to each row of b, in float64."""
    return np.sqrt(((np.asarray(a, float)[:, None] - np.asarray(b, float)) ** 2).sum(-1))


def to_others(x):
    """Returns the distances within x, with infinity on the diagonal."""
    return distances(x, x) + np.diag(np.full(len(x), np.inf))


def dominates(a, b):
    """Whether the objective vector a dominates b."""
    return bool((a <= b).all() and (a < b).any())


def dominance(f):
    """Entry (i, j) says whether i dominates j. The kernels use the transpose of this."""
    return np.array([[dominates(a, b) for b in f] for a in f])


def fronts(f):
    """Returns each solution's non-dominated front, counting from 0."""
    dominating, rank, level = dominance(f), np.full(len(f), -1), 0
    while (rank < 0).any():
        rank[(rank < 0) & ~dominating[rank < 0].any(0)] = level
        level += 1
    return rank


def raw_fitness(f, near=True):
    """Returns SPEA2's raw fitness, counting dominance only between the pairs in `near`."""
    dominating = dominance(f) & near
    return dominating.sum(1) @ dominating


def gap(x, k=2):
    """Returns the sum of each point's distances to its k nearest other points."""
    return np.sort(to_others(x), axis=1)[:, :k].sum(1)


def harmonic_crowding(x):
    """Returns each point's harmonic mean distance to the others, on range-scaled variables."""
    span = np.ptp(x, axis=0)
    return (len(x) - 1) / (1 / np.maximum(to_others(x / np.where(span > 0, span, 1)), 1e-7)).sum(1)


def truncate(score, rows, keep):
    """Removes the row with the lowest `score(rows)` until `keep` are left.

    All the scores are computed again after each removal.
    """
    rows = list(rows)
    while len(rows) > keep:
        rows.pop(int(np.argmin(score(rows))))
    return rows


def farthest_first(x, size):
    """Starts with row 0, and repeatedly adds the row that is farthest from those chosen."""
    rows = [0]
    while len(rows) < size:
        rows.append(int(distances(x, x[rows]).min(1).argmax()))
    return rows


def first(n, *keys):
    """Returns the positions of the n best by the keys, in rising order of position."""
    return sorted(np.lexsort(keys[::-1])[:n])


def convergence_archive(x, f, n):
    """Returns the rows that CoMMEA keeps in its convergence archive of size n."""
    fitness = raw_fitness(f)
    if (fitness == 0).sum() < n:
        return first(n, fitness, -harmonic_crowding(x))
    return truncate(lambda rows: gap(x[rows]), np.flatnonzero(fitness == 0), n)


def diversity_archive(x, f, n, epsilon, both_spaces):
    """Returns the rows that CoMMEA keeps in its diversity archive of size n.

    With `both_spaces`, truncation uses the gaps in objective space as well as in decision space.
    """
    rank = fronts(f)
    relaxed = f[rank == 0] + epsilon * abs(f[rank == 0])
    close = np.flatnonzero(
        [r == 0 or not any(dominates(p, q) for p in relaxed) for r, q in zip(rank, f, strict=True)]
    )
    if len(close) < n:
        return first(n, np.minimum(rank, np.sort(rank)[n - 1] + 1), -harmonic_crowding(x))
    distance = distances(x[close], x[close])
    fitness = raw_fitness(f[close], distance < distance.mean() / 4)
    if (fitness == 0).sum() < n:
        return list(close[first(n, fitness, -gap(x[close]))])

    def score(rows):
        in_x, in_f = gap(x[rows]), gap(f[rows])
        return in_f / (in_f.max() or 1) + in_x / (in_x.max() or 1) if both_spaces else in_x

    return truncate(score, close[fitness == 0], n)


def crowding(points, ends):
    """Returns the crowding distance of one front, as a mean over the axes.

    `ends(v)` takes an axis's sorted values, and returns what its first and last point get.
    """
    total = np.zeros(len(points))
    for column in points.T:
        order = np.argsort(column, kind="stable")
        v = column[order]
        gaps = np.ones(len(v))
        if np.ptp(v) > 0:
            gaps[1:-1] = (v[2:] - v[:-2]) / np.ptp(v)
        gaps[-1], gaps[0] = ends(v)[::-1]
        total[order] += gaps
    return total / points.shape[1]


def special_crowding(x, f):
    """Returns the special crowding distance of one front, from both spaces."""
    in_x = crowding(x, lambda v: 2 * np.diff(v)[[0, -1]] / np.ptp(v) if np.ptp(v) else (1, 1))
    in_f = crowding(f, lambda v: (1, 0))
    is_isolated = (in_x > in_x.mean()) | (in_f > in_f.mean())
    return np.where(is_isolated, np.maximum(in_x, in_f), np.minimum(in_x, in_f))


def double_sharing(x, f, keep, k):
    """Returns the rows left after removing, one by one, the highest niche count in both spaces.

    Each space's sharing radius is its mean distance to the k nearest neighbours.
    """
    shared = sum(np.maximum(1 - to_others(p) / (gap(p, k).mean() / k), 0) for p in (x, f))
    return truncate(lambda rows: -shared[np.ix_(rows, rows)].sum(1), range(len(x)), keep)


def double_nearest(x, f, keep, k):
    """Returns the rows left after removing, one by one, the lowest sum of both spaces' gaps.

    Each space's gaps are divided by their mean.
    """
    return truncate(
        lambda rows: sum(gap(p[rows], k) / gap(p[rows], k).mean() for p in (f, x)),
        range(len(x)),
        keep,
    )


def scalarize(name, d, w):
    """Scalarizes d, the objectives minus the ideal point, with the weight vector w."""
    along = d @ w / np.linalg.norm(w)
    return {
        "weighted_sum": d @ w,
        "tchebycheff": (abs(d) * w).max(),
        "reciprocal_tchebycheff": (abs(d) / w).max(),
        "pbi": along + 5 * np.linalg.norm(d - along * w / np.linalg.norm(w)),
    }[name]


def slot_to_clear(x, cost, radius):
    """Returns the solution that MOEA/D-MM removes from a sub-population.

    That is the worse of the closest pair if they are within the radius, and otherwise the worst of
    all.
    """
    a, b = np.unravel_index(to_others(x).argmin(), (len(x), len(x)))
    if to_others(x)[a, b] < radius:
        return a if cost[a] > cost[b] else b
    return cost.argmax()


def sbx(rng, a, b, eta):
    """Returns the first child of each pair, by PlatEMO's simulated binary crossover."""
    u = rng.random(a.shape)
    beta = np.where(u <= 0.5, 2 * u, 1 / (2 - 2 * u)) ** (1 / (eta + 1)) * rng.choice(
        [-1, 1], a.shape
    )
    return (a + b) / 2 + np.where(rng.random(a.shape) < 0.5, 1, beta) * (a - b) / 2


def polynomial_mutation(rng, x, eta):
    """Applies polynomial mutation in the unit box, to each of D variables with probability 1/D."""
    u = rng.random(x.shape)
    down = (2 * u + (1 - 2 * u) * (1 - x) ** (eta + 1)) ** (1 / (eta + 1)) - 1
    up = 1 - (2 - 2 * u + (2 * u - 1) * x ** (eta + 1)) ** (1 / (eta + 1))
    return x + np.where(u <= 0.5, down, up) * (rng.random(x.shape) < 1 / x.shape[1])
