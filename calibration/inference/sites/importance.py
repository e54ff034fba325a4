"""Simulations up to the first survey, which all the sites with one past share, and each site's sample of them.

Draws are standard normal scores of the priors. The first round takes them from the priors, and later rounds from
around the sites that they serve worst (adaptive multiple importance sampling).
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from calibration.evidence.expected import INTENSITY, ODDS, QUANTITIES, Visit
from calibration.evidence.survey_rows import log_likelihood_of_split, log_likelihood_of_totals
from calibration.inference.priors.species import COUNT_VARIATION, SURVEY_VARIATION
from calibration.inference.simulate import Simulator
from calibration.inference.sites.history import History, Site
from calibration.inference.sites.runs import Request, Runner

_ROUNDS = 4
_MOST_AIMS = 12  # sites around which one round draws
_NARROWED = 0.6  # the spread of such draws along the level, against the prior's
_SHARED = 4.0  # a site keeps up to this many times its own number of draws, where others have had them run
_RESTART_YEARS = 8  # of a run, which take about as long as starting a draw again
_ENOUGH = 120  # draws, in effect, that the split of a first survey between its rows must leave
_BEFORE_CAPPING = 0.2  # the part of those that it must leave before the largest weights are capped
_SHARES = 0.8 ** np.arange(20)  # of a log likelihood, among which `bearable_share` chooses
_ByHistory = dict[History, np.ndarray]


@dataclass(frozen=True)
class Particles:
    """The draws that one site keeps.

    Attributes:
        scores: By draw and key.
        values: The same, as the keys' values.
        variation: Each draw's `survey_variation` and `count_variation`.
        log_weights: Which make the draws a sample of the priors, but for any caps on the first survey's weights.
        expected: The expected results, by draw, visit and quantity.
        log_likelihoods: Of each survey's totals, by draw and survey.
        splits: The same of their split between its rows, unless every survey has one row.
        first_share: The share of the first survey's split that counts.
    """

    scores: np.ndarray
    values: np.ndarray
    variation: np.ndarray
    log_weights: np.ndarray
    expected: np.ndarray
    log_likelihoods: np.ndarray
    splits: np.ndarray | None = None
    first_share: float = 1.0

    @property
    def after_first_survey(self) -> np.ndarray:
        """The log weights, given the first survey alone."""
        log_weights = self.log_weights + self.log_likelihoods[:, 0]
        return log_weights if self.splits is None else log_weights + self.first_share * self.splits[:, 0]


def normalised(log_weights: np.ndarray) -> np.ndarray:
    """Return weights that add up to 1."""
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def effective_size(weights: np.ndarray) -> float:
    """Return the effective sample size of normalised weights."""
    return float(1 / (weights**2).sum())


def bearable_share(log_weights: np.ndarray, added: np.ndarray, enough: float) -> float:
    """Return the most of an `added` log likelihood that leaves `enough` draws in effect."""
    bearable = (s for s in _SHARES if effective_size(normalised(log_weights + s * added)) >= enough)
    return float(next(bearable, 0.0))


def caps(weights: np.ndarray, enough: float) -> np.ndarray:
    """Return the factors that cut the largest weights down to one level, so that `enough` draws are left in effect."""
    ranked = np.sort(weights)[::-1]
    ranked = ranked[ranked > 1e-100]
    above = np.arange(len(ranked))
    sums, squares = (above * ranked**n + np.cumsum(ranked[::-1] ** n)[::-1] for n in (1, 2))
    level = ranked[min(int((sums**2 / squares < enough).sum()), len(ranked) - 1)]
    return level / np.maximum(weights, level)


def slopes(scores: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
    """Return the least-squares slopes of outcomes on the scores, by key and outcome."""
    return np.linalg.lstsq(scores - scores.mean(axis=0), outcomes - outcomes.mean(axis=0), rcond=None)[0]


def survey_errors(simulator: Simulator, values: np.ndarray) -> np.ndarray:
    """Return the `survey_variation` and the `count_variation` of each draw."""
    return np.column_stack([simulator.column(values, key) for key in (SURVEY_VARIATION, COUNT_VARIATION)])


def _surveys(site: Site, rows: Sequence[Any], expected: np.ndarray) -> list[tuple[list[Any], np.ndarray]]:
    """Return the rows of each of a site's surveys, from those of all the visits, with their expected results."""
    return [([rows[row] for row in site.rows[survey]], expected[:, survey]) for survey in site.surveys]


def log_likelihoods(
    site: Site, rows: Sequence[Any], expected: np.ndarray, variation: np.ndarray
) -> np.ndarray:
    """Return `Particles.log_likelihoods`, given the `rows` of all the visits."""
    each = [log_likelihood_of_totals(*survey, variation) for survey in _surveys(site, rows, expected)]
    return np.column_stack(each)


def _splits(site: Site, rows: Sequence[Any], expected: np.ndarray) -> np.ndarray | None:
    if len(site.surveys) == len(site.visits):
        return None
    return np.column_stack([log_likelihood_of_split(*survey) for survey in _surveys(site, rows, expected)])


def _plain(visit: Visit) -> Visit:
    return visit._replace(examined=0, treats=False)


def _later_visits(sites: Sequence[Site]) -> dict[History, tuple[Visit, ...]]:
    """Return the visits to make in each history that goes on after the first survey."""
    later: dict[History, set[Visit]] = defaultdict(set)
    for site in sites:
        if site.goes_on:
            later[site.history].update(site.visits[site.first :])
    return {history: history.visits or tuple(sorted(visits)) for history, visits in later.items()}


class _Weighed(NamedTuple):
    """The `weights` of the draws, the factors that cap them, and the `share` of the survey's split that they hold."""

    weights: np.ndarray
    caps: np.ndarray
    share: float

    def chances(self, kept: int) -> np.ndarray:
        """Return the chance with which to keep each draw, so as to keep about so many."""
        capped = self.weights * self.caps
        return np.minimum(kept * (self.weights.sum() / capped.sum()) * capped, 1)


class _Sampler:
    """Draws run up to the first survey of some sites, in rounds of some `size`. Each site keeps about `kept`.

    Attributes:
        directions: Along which the scores move that survey's prevalence and intensity, by key and the two.
    """

    def __init__(
        self, runner: Runner, sites: Sequence[Site], rows: Sequence[Any], size: int, kept: int
    ) -> None:
        self.runner, self.simulator, self.sites, self.rows = runner, runner.simulator, sites, rows
        self.visits = tuple(sorted({_plain(visit) for site in sites for visit in site.visits[: site.first]}))
        self._kept, self._later = kept, _later_visits(sites)
        at_once = self._later if self._runs_on_at_once(size) else ()
        self._run_on = {history: list[np.ndarray]() for history in at_once}  # what each round found there
        self._rng, self._aims = np.random.default_rng([self.simulator.seed, 14]), list[np.ndarray]()
        self.scores = self.values = np.zeros((0, len(self.simulator.priors)))
        self.expected = np.zeros((0, len(self.visits), len(QUANTITIES)), np.float32)
        self._add(self.simulator.even_scores(size, self._rng))
        self.directions = slopes(self.scores, self.expected[:, :, [ODDS, INTENSITY]].mean(axis=1))
        self._level = self.directions[:, 0] / (np.linalg.norm(self.directions[:, 0]) or 1.0)
        for _ in range(_ROUNDS - 1):
            if not self._aim(size):
                break
        # Common to the sites, so that they keep the same draws.
        self.chances = self._rng.random(len(self.scores))

    def _runs_on_at_once(self, size: int) -> bool:
        """Return whether it is quicker to run every draw through the histories than to start the kept ones again.

        The results are the same either way.
        """
        if any(history.visits for history in self._later):  # the first survey then differs between histories
            return False
        steps = sum(visits[-1].step - self.visits[0].step for visits in self._later.values())
        share_kept = min(1, self._kept * sum(site.goes_on for site in self.sites) / (_ROUNDS * size))
        return steps / self.simulator.scenario.time.steps_per_year <= _RESTART_YEARS * share_kept

    def _add(self, scores: np.ndarray) -> None:
        draws, self.scores = len(self.scores) + np.arange(len(scores)), np.vstack([self.scores, scores])
        self.values = np.vstack([self.values, self.simulator.values(scores)])
        requests = [Request(history, self.visits + self._later[history], draws) for history in self._run_on]
        first_survey = Request(self.sites[0].baseline, self.visits, draws)
        found = self.runner.run(self.values, requests or [first_survey])
        self.expected = np.concatenate([self.expected, found[0][:, : len(self.visits)]])
        for rounds, expected in zip(self._run_on.values(), found, strict=False):
            rounds.append(expected[:, len(self.visits) :])
        self.variation = survey_errors(self.simulator, self.values)
        # Each draw is weighed against the mixture of all the rounds, which keeps every weight bounded.
        ratios = [np.zeros(len(self.scores)), *(self._log_ratio(aims) for aims in self._aims)]
        self.log_weights = -logsumexp(ratios, axis=0)

    def _log_ratio(self, aims: np.ndarray) -> np.ndarray:
        """Return the log density of a round over that of the priors."""
        along = (self.scores @ self._level)[:, None] - aims @ self._level
        each = self.scores @ aims.T - (aims**2).sum(axis=1) / 2 - along**2 * (_NARROWED**-2 - 1) / 2
        return logsumexp(each, axis=1) - np.log(_NARROWED * len(aims))

    def _aim(self, size: int) -> bool:
        """Add a round for the sites whose effective sample is under a quarter of one. Return whether there were any."""
        needs = []
        for site in self.sites:
            weights = self._weighed(site).weights
            if (effective := effective_size(weights)) < size / 4:
                mean = weights @ self.scores
                # The mean, less its noise.
                needs.append((effective, np.sign(mean) * np.maximum(np.abs(mean) - effective**-0.5, 0)))
        if not needs:
            return False
        needs.sort(key=lambda need: need[0])
        chosen = (np.linspace(0, 1, _MOST_AIMS) ** 2 * (len(needs) - 1)).astype(int)
        self._aims.append(aims := np.array([needs[n][1] for n in chosen]))
        noise = self._rng.standard_normal((size, len(self._level)))
        noise -= (1 - _NARROWED) * np.outer(noise @ self._level, self._level)
        self._add(np.resize(aims, noise.shape) + noise)
        return True

    def first_survey(self, site: Site) -> np.ndarray:
        """Return the expected results of a site's first survey, by draw, visit and quantity."""
        return self.expected[:, [self.visits.index(_plain(visit)) for visit in site.visits[: site.first]]]

    def _weighed(self, site: Site) -> _Weighed:
        """Return the draws' weights, given a site's first survey alone."""
        rows, expected = [self.rows[row] for row in site.rows[: site.first]], self.first_survey(site)
        log_weights = self.log_weights + log_likelihood_of_totals(rows, expected, self.variation)
        if len(rows) == 1:
            return _Weighed(normalised(log_weights), np.ones(len(log_weights)), 1.0)
        split, enough = log_likelihood_of_split(rows, expected), min(_ENOUGH, len(log_weights) / 5)
        share = bearable_share(log_weights, split, enough * _BEFORE_CAPPING)
        weights = normalised(log_weights + share * split)
        return _Weighed(weights, caps(weights, enough), share)

    def particles(self) -> dict[str, Particles]:
        """Keep some draws for each site, each with a chance that follows its weight, and run them on."""
        most = {history: np.zeros(len(self.scores)) for history in self._later}
        for site in self.sites:
            if site.goes_on:
                most[site.history] = np.maximum(most[site.history], self._weighed(site).chances(self._kept))
        draws = {history: np.flatnonzero(self.chances < chance) for history, chance in most.items()}
        if self._run_on:
            later = {h: np.concatenate(rounds)[draws[h]] for h, rounds in self._run_on.items()}
        else:
            requests = [Request(history, visits, draws[history]) for history, visits in self._later.items()]
            later = dict(zip(self._later, self.runner.run(self.values, requests), strict=True))
        return {site.name: self._of_site(site, most, later) for site in self.sites}

    def _of_site(self, site: Site, most: _ByHistory, later: _ByHistory) -> Particles:
        """Return a site's particles, given the chances with which draws ran on, and what they found."""
        weighed = self._weighed(site)
        chance = weighed.chances(self._kept)
        if site.goes_on:
            chance = np.minimum(_SHARED * chance, most[site.history])
        draws = np.flatnonzero(self.chances < chance)
        expected = self.first_survey(site)[draws]
        log_weights = self.log_weights[draws] - np.log(chance[draws] / weighed.caps[draws])
        if site.goes_on:
            rows = np.searchsorted(np.flatnonzero(self.chances < most[site.history]), draws)
            columns = [self._later[site.history].index(visit) for visit in site.visits[site.first :]]
            expected = np.concatenate([expected, later[site.history][rows][:, columns]], axis=1)
        scores, values = (each[draws].astype(np.float32) for each in (self.scores, self.values))
        variation = self.variation[draws]
        likelihoods = log_likelihoods(site, self.rows, expected, variation)
        splits = _splits(site, self.rows, expected)
        return Particles(scores, values, variation, log_weights, expected, likelihoods, splits, weighed.share)


def simulate_sites(
    runner: Runner, sites: Sequence[Site], visits: pd.DataFrame, simulations: int
) -> tuple[list[Particles], np.ndarray]:
    """Return each site's particles, and the largest group's `directions`. Only first surveys decide what is run."""
    by_past: dict[tuple[History, int], list[Site]] = defaultdict(list)
    for site in sites:
        by_past[site.baseline, site.visits[0].step].append(site)
    groups, rows = sorted(by_past.values(), key=len), list(visits.itertuples())
    # A small group among many others has fewer draws.
    shares = (max(0.3 + 0.1 * len(group), len(group) / len(sites)) for group in groups)
    sizes = [round(simulations * min(1, share)) for share in shares]
    kept, found = round(0.4 * simulations), dict[str, Particles]()
    histories = {site.history for site in sites if site.goes_on}
    runner.work.planned = _ROUNDS * sum(sizes) + 2 * kept * len(histories)
    for group, size in zip(groups, sizes, strict=True):
        sampler = _Sampler(runner, group, rows, size, kept)
        found |= sampler.particles()
    return [found[site.name] for site in sites], sampler.directions
