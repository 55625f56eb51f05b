"""What a user would run without us, and each objective's formula, on a full matrix of pairs."""

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.cluster import kmeans_plusplus


class Formula:
    """An objective on unscaled rows by the euclidean metric, with the default parameters."""

    def __init__(self, objective, X, radius=None):
        self.objective = objective
        self.X = X
        self.pairs = cdist(X, X)
        if objective == "coverage":
            self.pairs = (self.pairs <= radius).astype(np.float32)
        elif objective == "k-medoids":
            self.pairs *= -1
        elif objective not in ("max-min", "max-sum"):
            self.pairs /= np.sqrt(X.var(axis=0).sum())
            self.pairs += 1
            np.reciprocal(self.pairs, out=self.pairs)
        self.totals = self.pairs.sum(axis=1)

    @property
    def serves_rows(self):
        return self.objective in ("facility-location", "k-medoids", "coverage")

    def __call__(self, chosen):
        lines = self.pairs[chosen]
        block = lines[:, chosen]
        if self.serves_rows:
            return lines.max(axis=0).sum(dtype=float)
        if self.objective == "max-min":
            return block[np.triu_indices(len(chosen), 1)].min()
        if self.objective == "max-sum":
            return block.sum() / 2
        if self.objective == "graph-cut":
            return lines.sum() - block.sum()
        if self.objective == "log-det":
            return np.linalg.slogdet(block + np.eye(len(chosen)))[1]
        return np.minimum(lines.sum(axis=0), 0.1 * self.totals).sum()

    def _lazy_greedy(self, k, gain_of, join):
        """For an objective with diminishing returns."""
        chosen = [int(self.totals.argmax())]
        state = self.pairs[chosen[0]]
        limits = np.full(len(self.X), np.inf)
        limits[chosen] = -np.inf
        limits[limits > 0] = [gain_of(line, state) for line, limit in zip(self.pairs, limits) if limit > 0]
        while len(chosen) < k:
            e = int(limits.argmax())
            limits[e] = gain_of(self.pairs[e], state)
            if limits[e] >= limits.max():
                chosen.append(e)
                state = join(state, self.pairs[e])
                limits[e] = -np.inf
        return chosen

    def greedy(self, k):
        """For max-min, that is farthest-first."""
        if self.serves_rows:
            return self._lazy_greedy(k, lambda line, best: np.maximum(line - best, 0).sum(), np.maximum)
        if self.objective == "saturated-coverage":
            caps = 0.1 * self.totals
            return self._lazy_greedy(k, lambda line, sums: np.clip(caps - sums, 0, line).sum(), np.add)
        n = len(self.X)
        gains = {"max-min": np.full(n, np.inf), "max-sum": np.zeros(n), "graph-cut": self.totals - 1}
        gains = gains.get(self.objective, np.full(n, 2.0))
        factors = np.zeros((k, n))
        chosen = []
        for step in range(k):
            e = int(gains.argmax())
            chosen.append(e)
            if self.objective == "max-min":
                gains = np.minimum(gains, self.pairs[e])
            elif self.objective == "log-det":  # the gains are the variances that are left
                factors[step] = (self.pairs[e] - factors[:step, e] @ factors[:step]) / np.sqrt(gains[e])
                gains = gains - factors[step] ** 2
            else:
                gains = gains + (1 if self.objective == "max-sum" else -2) * self.pairs[e]
            gains[chosen] = -np.inf
        return chosen

    def plain_values(self, k, seed=0):
        sets = {"random": np.random.default_rng(seed).choice(len(self.X), k, replace=False), "greedy": self.greedy(k)}
        if self.serves_rows:
            sets["k-means++"] = kmeans_plusplus(self.X, k, random_state=seed)[1]
        return {name: self(chosen) for name, chosen in sets.items()}
