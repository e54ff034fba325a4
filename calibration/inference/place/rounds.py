"""Sequential rounds of simulation, each nearer to the posterior. Points are normal scores of the priors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, logit, ndtri

from abm.errors import InputError
from calibration.inference.place.emulator import Emulator
from calibration.inference.place.parameters import TARGET
from calibration.inference.priors.prior import Prior
from calibration.inference.priors.species import EARLIER_ROUNDS, LARGEST_SCORE

ROUNDS, MOST_ROUNDS = 5, 10
CHAINS = 1000
_LEAST_VARIANCE = 1e-3
_GRID = np.linspace(-LARGEST_SCORE, LARGEST_SCORE, 701)
# Simulations follow the likelihood to the power 1 / this, so that they surround the posterior. Carried parameters
# spread them enough as it is, and the regression is the closer for a narrower region.
_WIDENING, _WIDENING_IF_CARRIED = 3.0, 1.5

Scale = Callable[[np.ndarray], np.ndarray]
Simulate = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Outcome:
    """The end of the rounds.

    Attributes:
        scores: Draws from the posterior.
        p_value: The share of simulated surveys that lie farther from the model than the real one does.
        misfit: The survey's distance from the best fit, over that of the average simulated survey.
        inflation: The factor on the variance of the summaries that allows for a misfit; 1 if there is none.
        settled: Whether the last round's simulations surround the posterior closely.
        shares: Each summary's part of that distance.
        expected: The summaries at the best fit.
    """

    scores: np.ndarray
    simulations: int
    p_value: float
    misfit: float
    inflation: float
    settled: bool
    shares: np.ndarray
    expected: np.ndarray


class Search:
    """All simulations so far, and the posterior that they imply.

    The last `carried` priors need no whole polynomial. `of_level` gives the scale on which to regress on the baseline
    prevalence.
    """

    def __init__(
        self,
        priors: Mapping[str, Prior],
        observed: np.ndarray,
        floor: np.ndarray,
        seed: int,
        carried: int = 0,
        of_level: Scale = logit,
    ) -> None:
        self.priors, self.observed, self.floor, self.curved = priors, observed, floor, len(priors) - carried
        self.scales = np.array([_regressor(key, prior, of_level) for key, prior in priors.items()])
        self.rng = np.random.default_rng([seed, 1])
        self.z, self.ran = np.zeros((0, len(priors))), np.zeros(0, bool)
        self.summaries: list[np.ndarray] = []

    def run(self, simulate: Simulate, size: int, draws: int = CHAINS) -> Outcome:
        """Simulate `size` points a round. `simulate` gives summaries by point and repeat, NaN where it fails."""
        # A Latin hypercube spreads the first round evenly.
        strata = self.rng.permuted(np.tile(np.arange(size), (len(self.priors), 1)), axis=1).T
        points = ndtri((strata + self.rng.random(strata.shape)) / size).clip(-LARGEST_SCORE, LARGEST_SCORE)
        for done in range(1, MOST_ROUNDS + 1):
            self._learn(points, simulate(points))
            if done >= ROUNDS:
                scores = self._sample(1.0, draws, 150)
                if (settled := self._surround(points, scores)) or done == MOST_ROUNDS:
                    break
            widening = _WIDENING if self.curved == len(self.priors) else _WIDENING_IF_CARRIED
            points = self._sample(widening, size, 100)
        shares, expected = self.emulator.shares(self._x(self.best[None])[0], self.observed)
        fit = self.p_value, self.misfit, self.inflation
        return Outcome(self.rng.permutation(scores), len(self.z), *fit, settled, shares, expected)

    def regress(self, others: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Return the means at some scores of other summaries, which are given by simulation and repeat."""
        floor = np.full(others.shape[2], _LEAST_VARIANCE)
        emulator = Emulator(self._x(self.starts), others[self.near], floor, self.curved)
        return emulator.predict(self._x(scores))[0]

    def _x(self, z: np.ndarray) -> np.ndarray:
        place = (z.clip(_GRID[0], _GRID[-1] - 1e-9) - _GRID[0]) / (_GRID[1] - _GRID[0])
        below, keys = place.astype(int), np.arange(z.shape[1])
        low = self.scales[keys, below]
        return low + (place - below) * (self.scales[keys, below + 1] - low)

    def _learn(self, points: np.ndarray, summaries: np.ndarray) -> None:
        """Fit the emulator to the new simulations and to the earlier ones that lie among them."""
        self.summaries.append(summaries)
        self.z = np.vstack([self.z, points])
        self.ran = np.append(self.ran, np.isfinite(summaries).all(axis=(1, 2)))
        x, new = self._x(self.z), self._x(points)
        offsets = x - new.mean(axis=0)
        radius = np.sum(offsets @ np.linalg.pinv(np.atleast_2d(np.cov(new.T))) * offsets, axis=1)
        # With many terms, more rows do more good than harm.
        slack = 1.0 if self.curved == len(self.priors) else 1.3
        near = self.ran & (radius <= slack * np.quantile(radius[-len(points) :], 0.99))
        if near.sum() < 2 * (len(self.priors) + 2) + self.curved:
            raise NoStartError
        self.emulator = Emulator(x[near], np.concatenate(self.summaries)[near], self.floor, self.curved)
        self.near, self.starts = near, self.z[near]
        self.p_value, self.inflation = 1.0, 1.0

    def _sample(self, widening: float, count: int, steps: int) -> np.ndarray:
        """Draw from prior x likelihood ^ (1 / widening), allowing for a misfit that the first chains reveal."""
        chains = max(count, 400)
        z = self.starts[self.rng.integers(len(self.starts), size=chains)]
        z = self._walk(z, widening, steps // 3, prune=True)
        self._measure_misfit(z)
        z = self._walk(z, widening * self.inflation, steps - steps // 3, prune=False)
        return z[np.argsort(~self._nearest_ran(z), kind="stable")][:count]

    def _measure_misfit(self, z: np.ndarray) -> None:
        """Where no parameters reach the data, scale the variance by the excess, as quasi-likelihood does."""
        distances, typical = self._distance(z), self.emulator.typical
        self.best, self.misfit = z[distances.argmin()].copy(), float(distances.min() / typical.mean())
        self.p_value = float((typical >= distances.min()).mean())
        self.inflation = max(self.misfit, 1.0) if self.p_value < 0.02 else 1.0

    def _distance(self, z: np.ndarray) -> np.ndarray:
        return self.emulator.distance(self._x(z), self.observed)

    def _walk(self, z: np.ndarray, temperature: float, steps: int, prune: bool) -> np.ndarray:
        """Move all chains by differential evolution (ter Braak 2006), each half guided by the other."""

        def energy(points: np.ndarray) -> np.ndarray:
            level = 0.5 * (self._distance(points) / temperature + np.sum(points**2, axis=1))
            return np.where(np.abs(points).max(axis=1) <= LARGEST_SCORE, level, np.inf)

        rng, (count, size), level = self.rng, z.shape, energy(z)
        halves = np.array_split(np.arange(count), 2)
        for step in range(steps):
            for own, other in (halves, halves[::-1]):
                pair = z[other[rng.integers(len(other), size=(2, len(own)))]]
                stride = np.exp(rng.uniform(-1.5, 0.3, (len(own), 1))) * 1.7 / np.sqrt(size)
                trial = z[own] + stride * (pair[0] - pair[1]) + 1e-5 * rng.standard_normal((len(own), size))
                ratio = np.zeros(len(own))
                if step % 2 and self.curved < size:
                    trial, ratio = self._leap(z[own], z[other])
                new = energy(trial)
                moved = new < level[own] + ratio + rng.exponential(size=len(own))
                z[own[moved]], level[own[moved]] = trial[moved], new[moved]
            if prune and step % 10 == 9:  # chains stranded far from the mass restart from others
                lost = level > np.quantile(level, 0.1) + chdtri(size, 1e-4) / 2
                kept = rng.choice(np.flatnonzero(~lost), lost.sum())
                z[lost], level[lost] = z[kept], level[kept]
        return z

    def _leap(self, z: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return trials that leave the others' normal distribution as it is, and the log of their Hastings ratio.

        With many parameters that the data hardly inform, these go much farther than a random walk can.
        """
        centre = others.mean(axis=0)
        root = np.linalg.cholesky(np.cov(others.T) + 1e-10 * np.eye(len(centre)))
        old = (z - centre) @ np.linalg.inv(root).T
        angle = self.rng.uniform(0.1, 0.8, (len(z), 1))
        new = np.cos(angle) * old + np.sin(angle) * self.rng.standard_normal(z.shape)
        return centre + new @ root.T, 0.5 * np.sum(new**2 - old**2, axis=1)

    def _nearest_ran(self, z: np.ndarray) -> np.ndarray:
        """Return whether the model could start at each point's nearest simulation, in the parameters that decide it."""
        if self.ran.all():
            return np.ones(len(z), bool)
        x = self._x(self.z)
        weights = (x[self.ran].mean(axis=0) - x[~self.ran].mean(axis=0)) / (x.var(axis=0) + 1e-12)
        recent = slice(-5000, None)
        points, simulated = self._x(z) * weights, x[recent] * weights
        # The squared distances, less a part that is the same for all simulations.
        return self.ran[recent][((simulated**2).sum(axis=1) - 2 * points @ simulated.T).argmin(axis=1)]

    def _surround(self, points: np.ndarray, scores: np.ndarray) -> bool:
        simulated, posterior = (self._x(z)[:, : self.curved] for z in (points, scores))
        spread = simulated.std(axis=0)
        centred = np.abs(posterior.mean(axis=0) - simulated.mean(axis=0)) < spread
        return bool(np.all(centred & (spread < 3.5 * posterior.std(axis=0))))


def _regressor(key: str, prior: Prior, of_level: Scale) -> np.ndarray:
    """Return, at each score of the grid, a number on which the summaries depend smoothly."""
    if key == EARLIER_ROUNDS:  # rounded down, and each matters less than the one after it
        return 0.6 ** np.floor(prior.value(_GRID))
    if key == TARGET:  # a prior's far tail may pass the ends, where the model does not start
        return of_level(prior.value(_GRID).clip(1e-6, 1 - 1e-6))
    return prior.at_score(_GRID)


class NoStartError(InputError):
    """The model cannot start at nearly any point."""
