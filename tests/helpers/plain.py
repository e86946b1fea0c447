"""Short, obvious NumPy versions of the fast kernels, written from the papers."""

import numpy as np


def distances(a, b):
    return np.sqrt(((np.asarray(a, float)[:, None] - np.asarray(b, float)) ** 2).sum(-1))


def to_others(x):
    return distances(x, x) + np.diag(np.full(len(x), np.inf))


def dominates(a, b):
    return bool((a <= b).all() and (a < b).any())


def dominance(f):
    """Entry (i, j): i dominates j."""
    return np.array([[dominates(a, b) for b in f] for a in f])


def fronts(f):
    beats, rank, level = dominance(f), np.full(len(f), -1), 0
    while (rank < 0).any():
        rank[(rank < 0) & ~beats[rank < 0].any(0)] = level
        level += 1
    return rank


def raw_fitness(f, near=True):
    beats = dominance(f) & near
    return beats.sum(1) @ beats


def gap(x, k=2):
    return np.sort(to_others(x), axis=1)[:, :k].sum(1)


def harmonic_crowding(x):
    span = np.ptp(x, axis=0)
    return (len(x) - 1) / (1 / np.maximum(to_others(x / np.where(span > 0, span, 1)), 1e-7)).sum(1)


def truncate(score, rows, keep):
    """Drops the least `score(rows)`, recomputed from nothing each time."""
    rows = list(rows)
    while len(rows) > keep:
        rows.pop(int(np.argmin(score(rows))))
    return rows


def farthest_first(x, size):
    rows = [0]
    while len(rows) < size:
        rows.append(int(distances(x, x[rows]).min(1).argmax()))
    return rows


def first(n, *keys):
    return sorted(np.lexsort(keys[::-1])[:n])


def convergence_archive(x, f, n):
    fitness = raw_fitness(f)
    if (fitness == 0).sum() < n:
        return first(n, fitness, -harmonic_crowding(x))
    return truncate(lambda rows: gap(x[rows]), np.flatnonzero(fitness == 0), n)


def diversity_archive(x, f, n, epsilon, both_spaces):
    rank = fronts(f)
    relaxed = f[rank == 0] + epsilon * abs(f[rank == 0])
    close = np.flatnonzero(
        [r == 0 or not any(dominates(p, q) for p in relaxed) for r, q in zip(rank, f, strict=True)]
    )
    if len(close) < n:
        return first(n, np.minimum(rank, np.sort(rank)[n - 1] + 1), -harmonic_crowding(x))
    apart = distances(x[close], x[close])
    fitness = raw_fitness(f[close], apart < apart.mean() / 4)
    if (fitness == 0).sum() < n:
        return list(close[first(n, fitness, -gap(x[close]))])

    def score(rows):
        in_x, in_f = gap(x[rows]), gap(f[rows])
        return in_f / (in_f.max() or 1) + in_x / (in_x.max() or 1) if both_spaces else in_x

    return truncate(score, close[fitness == 0], n)


def crowding(points, ends):
    """The mean over axes of the room between neighbours; `ends(v)` gives the two ends' values."""
    total = np.zeros(len(points))
    for column in points.T:
        order = np.argsort(column, kind="stable")
        v = column[order]
        room = np.ones(len(v))
        if np.ptp(v) > 0:
            room[1:-1] = (v[2:] - v[:-2]) / np.ptp(v)
        room[-1], room[0] = ends(v)[::-1]
        total[order] += room
    return total / points.shape[1]


def special_crowding(x, f):
    """For one front."""
    in_x = crowding(x, lambda v: 2 * np.diff(v)[[0, -1]] / np.ptp(v) if np.ptp(v) else (1, 1))
    in_f = crowding(f, lambda v: (1, 0))
    roomy = (in_x > in_x.mean()) | (in_f > in_f.mean())
    return np.where(roomy, np.maximum(in_x, in_f), np.minimum(in_x, in_f))


def double_sharing(x, f, keep, k):
    shared = sum(np.maximum(1 - to_others(p) / (gap(p, k).mean() / k), 0) for p in (x, f))
    return truncate(lambda rows: -shared[np.ix_(rows, rows)].sum(1), range(len(x)), keep)


def double_nearest(x, f, keep, k):
    return truncate(
        lambda rows: sum(gap(p[rows], k) / gap(p[rows], k).mean() for p in (f, x)),
        range(len(x)),
        keep,
    )


def scalarize(name, d, w):
    along = d @ w / np.linalg.norm(w)
    return {
        "weighted_sum": d @ w,
        "tchebycheff": (abs(d) * w).max(),
        "reciprocal_tchebycheff": (abs(d) / w).max(),
        "pbi": along + 5 * np.linalg.norm(d - along * w / np.linalg.norm(w)),
    }[name]


def slot_to_clear(x, cost, radius):
    a, b = np.unravel_index(to_others(x).argmin(), (len(x), len(x)))
    if to_others(x)[a, b] < radius:
        return a if cost[a] > cost[b] else b
    return cost.argmax()


def sbx(rng, a, b, eta):
    u = rng.random(a.shape)
    beta = np.where(u <= 0.5, 2 * u, 1 / (2 - 2 * u)) ** (1 / (eta + 1)) * rng.choice(
        [-1, 1], a.shape
    )
    return (a + b) / 2 + np.where(rng.random(a.shape) < 0.5, 1, beta) * (a - b) / 2


def polynomial_mutation(rng, x, eta):
    """In the unit box."""
    u = rng.random(x.shape)
    down = (2 * u + (1 - 2 * u) * (1 - x) ** (eta + 1)) ** (1 / (eta + 1)) - 1
    up = 1 - (2 - 2 * u + (2 * u - 1) * x ** (eta + 1)) ** (1 / (eta + 1))
    return x + np.where(u <= 0.5, down, up) * (rng.random(x.shape) < 1 / x.shape[1])
