"""A free covariance Σ between the distinct times, by Fisher scoring towards REML."""

import numpy as np
from scipy import linalg, sparse

from ._system import System, Units

_SHRINK = 0.7  # the most that one step may take from any variance
_LEAST_PRIOR, _MOST_PRIOR = 1e-4, 3  # in subjects


class Unstructured:
    """Subjects who are seen at the same times share one factorisation."""

    def __init__(self, subject: np.ndarray, time: np.ndarray, curves: int) -> None:
        visit = np.unique(time, return_inverse=True)[1]
        place = np.full((subject.max() + 1, count := visit.max() + 1), -1)
        place[subject, visit] = np.arange(len(visit))
        seen, pattern = np.unique(place >= 0, axis=0, return_inverse=True)
        members = Units(pattern.ravel()).members
        groups = np.split(members.indices, members.indptr[1:-1])
        self._times = list(map(np.flatnonzero, seen))
        self._rows = [place[np.ix_(*pair)] for pair in zip(groups, self._times, strict=True)]
        self._visit, self.covariance = visit, np.eye(count)
        # With few subjects at some time, the likelihood has no top. Some imagined ones, whose
        # visits are independent, then keep Σ from becoming singular.
        scarcity = 2 * (count + curves) / np.bincount(visit).min()
        self._prior = float(np.clip(scarcity - 1, _LEAST_PRIOR, _MOST_PRIOR))
        self._variances = np.ones(count)

    def start(self, residual: np.ndarray) -> None:
        variances = np.bincount(self._visit, residual**2) / np.bincount(self._visit)
        self._variances = variances + 1e-6 * variances.mean() + np.finfo(float).tiny ** 0.5
        self.covariance = np.diag(self._variances)

    def _halves(self) -> list[np.ndarray]:
        blocks = (self.covariance[np.ix_(times, times)] for times in self._times)
        return [np.linalg.inv(np.linalg.cholesky(block)) for block in blocks]

    def root(self) -> sparse.csr_array:
        """T, with T'T the inverse of each subject's block of Σ."""
        parts = []
        for rows, half in zip(self._rows, self._halves(), strict=True):
            i, j = np.tril_indices(len(half))
            parts.append((np.tile(half[i, j], len(rows)), rows[:, i].ravel(), rows[:, j].ravel()))
        values, *places = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((values, tuple(places)), 2 * self._visit.shape)

    def improve(self, system: System, left: np.ndarray, inverse_root: np.ndarray) -> float:
        """One step, from the whitened residuals. It returns the step's size relative to Σ."""
        count = len(self.covariance)
        inverses = np.zeros((len(self._rows) + 1, count, count))
        whole = inverses[-1] = np.linalg.inv(self.covariance)
        slope = self._prior * (whole * self._variances @ whole - whole)
        pieces = np.array_split(np.arange(len(left)), -(-len(left) // 20_000))
        taken = np.vstack([system.dense(rows) @ inverse_root for rows in pieces])  # by the fit
        for k, (rows, half) in enumerate(zip(self._rows, self._halves(), strict=True)):
            among = np.ix_(self._times[k], self._times[k])
            own = np.hstack([left[rows.T], taken[rows.T].reshape(len(half), -1)])
            inverses[k][among] = half.T @ half
            slope[among] += half.T @ (own @ own.T - len(rows) * np.eye(len(half))) @ half
        flat = inverses.reshape(len(inverses), -1)
        counts = np.array([*map(len, self._rows), max(self._prior, 0.1)])
        fisher = (flat.T * counts @ flat).reshape(4 * [count]).swapaxes(1, 2).reshape(count**2, -1)
        scale = np.outer(*2 * [np.diag(self.covariance) ** 0.5]).ravel()
        step = scale * np.linalg.solve(fisher * scale * scale[:, None], scale * slope.ravel())
        step = (step.reshape(count, count) + step.reshape(count, count).T) / 2
        relative = linalg.eigvalsh(step, self.covariance)
        self.covariance = self.covariance + step / max(1, -relative[0] / _SHRINK)
        return float(np.abs(relative).max())
