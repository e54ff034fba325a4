"""Many sites, simulated once, and then weighed by whichever of their surveys are to count."""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from abm import Scenario
from abm.agents.replicate import ModelMaker
from abm.errors import InputError
from abm.messages import Message, Setting, some
from calibration.evidence import Evidence
from calibration.evidence.likelihood import MEASURES, repeat_survey, shifted
from calibration.inference.priors.uncertain import Priors
from calibration.inference.simulate import Simulator, Work, check_range, model_info
from calibration.inference.sites import inputs, pooling
from calibration.inference.sites.history import events_of_sites, sites_of
from calibration.inference.sites.importance import effective_size, simulate_sites
from calibration.inference.sites.runs import Runner
from calibration.inference.sites.village import village_of

SIMULATIONS = 1500
FEWEST_SIMULATIONS, MOST_SIMULATIONS = 50, 50_000
MOST_SITES = 20_000
REPEATS = 2000  # simulated surveys behind each band


def visits_of(evidence: Evidence) -> pd.DataFrame:
    """Return the visits of sites that are dated, and not too many."""
    evidence.check_people()
    evidence.check_dated()
    if (sites := evidence.visits["site"].nunique()) > MOST_SITES:
        text = f"{evidence.survey.source} has {sites:,} sites, and the limit is {MOST_SITES:,}. "
        raise InputError(text, Setting("districts"), " keeps some.")
    return evidence.visits


class SiteModel:
    """Each site's weighted runs. The arguments are those of `fit_sites`, and `visits` has any that are yet to be made.

    Attributes:
        notes: What was assumed or left out.
    """

    def __init__(
        self,
        evidence: Evidence,
        visits: pd.DataFrame,
        scenario: Scenario,
        work: Work,
        *,
        model: ModelMaker | None = None,
        priors: Priors | None = None,
        hold: bool = False,
        simulations: int | None = None,
        seed: int = 1,
    ) -> None:
        self.evidence, self.visits, self.notes = evidence, visits, evidence.notes_on_people()
        simulations, assume = SIMULATIONS if simulations is None else simulations, evidence.assume
        check_range(simulations, FEWEST_SIMULATIONS, MOST_SIMULATIONS, "simulations a round")
        if assume.cap:
            self.notes.append("The cap on counts is not applied when sites are fitted apart.")
        self.given = inputs.as_texts(scenario, evidence.treatments)
        self.events = events_of_sites(evidence, visits, scenario, self.notes, hold)
        events = [event for own in self.events.values() for event in own]
        self.village, self.priors = village_of(scenario, priors or {}, hold, self.notes, events)
        runner, self.seed = Runner(Simulator(self.village, self.priors, seed, model), work, assume), int(seed)
        self.sites = sites_of(visits, self.events, self.village, assume, model is not None)
        self.particles, first = simulate_sites(runner, self.sites, visits, simulations)
        self.info: dict[str, Any] = {
            "seed": self.seed,
            "simulations": simulations,
            "runs": work.done,
            "sites": len(self.sites),
            "hold": hold,
            "assume": assume.to_dict(),
            "given": {key: str(self.priors[key]) for key in priors or {}},
            "treated": evidence.treatments is not None,
            **model_info(model),
        }
        basis = pooling.directions(first, list(self.priors), self.sites, self.particles)
        self._positions = [each.scores @ basis.astype(np.float32) for each in self.particles]

    def weigh(self, used: np.ndarray) -> dict[int, tuple[np.ndarray, bool]]:
        """Return, for each site with a `used` visit, its draws' weights and whether its surveys counted in full."""
        return self.learn(used)[1]

    def learn(self, used: np.ndarray) -> tuple[pooling.Region, dict[int, tuple[np.ndarray, bool]]]:
        """Return what the `used` visits show of the region, and what `weigh` does."""
        own = {n: self.own_draws(n, used) for n, site in enumerate(self.sites) if used[site.rows].any()}
        later = bool(self.visits["round"][used].any())
        region = pooling.Region([draws for draws, _ in own.values()], later, self.seed)
        return region, {n: (region.weights(draws), whole) for n, (draws, whole) in own.items()}

    def own_draws(self, n: int, used: np.ndarray) -> tuple[pooling.SiteDraws, bool]:
        """Return a site's draws given its own `used` visits alone, and whether these counted in full."""
        first, weights, whole = pooling.own_weights(self.sites[n], self.particles[n], used)
        return pooling.SiteDraws(self._positions[n], first, weights), whole

    def generator(self, n: int, *purpose: int) -> np.random.Generator:
        """Return random numbers of one site's own, whatever the other sites."""
        return np.random.default_rng([self.seed, zlib.crc32(self.sites[n].name.encode()), *purpose])

    def sample(self, n: int, weights: np.ndarray, size: int) -> np.ndarray:
        """Return equally likely draws of a site, by systematic resampling, in random order."""
        rng = self.generator(n, 0)
        draws = np.searchsorted(np.cumsum(weights), (np.arange(size) + rng.random()) / size * weights.sum())
        return rng.permutation(np.minimum(draws, len(weights) - 1))

    def repeat(self, n: int, weights: np.ndarray, row: int, shift: np.ndarray | None = None) -> np.ndarray:
        """Return one of a site's visits as the model would have it, by repeat and measure.

        The rows of one survey have the same run and the same errors in each repeat.
        """
        draws, particles = self.sample(n, weights, REPEATS), self.particles[n]
        at = row - self.sites[n].rows[0]
        examined, rng = int(self.visits["examined"].iat[row]), self.generator(n, 1 + at)
        expected = particles.expected[draws, at]
        if shift is not None:
            expected = shifted(expected, shift)
        survey = next(each for each in self.sites[n].surveys if at < each.stop)
        team = self.generator(n, 1 + survey.start, 1) if survey.stop - survey.start > 1 else None
        return repeat_survey(examined, expected, particles.variation[draws], rng, team)

    def thin_notes(self, weights: Mapping[int, np.ndarray]) -> list[str]:
        """Return a warning if some sites rest on too few draws."""
        fewest = pooling.FEWEST_DRAWS // 2
        thin = [self.sites[n].name for n, each in weights.items() if effective_size(each) < fewest]
        if not thin:
            return []
        warning = f"{len(thin):,} sites rest on under {fewest} runs each: {some(thin)}."
        return [Message(warning, " Their bands may be too narrow. Raise ", Setting("simulations"), ".")]


def observed(visits: pd.DataFrame) -> np.ndarray:
    """Return what each visit found, by visit and measure; NaN where it does not say."""
    found = visits["positive"] / visits["examined"], visits["mean_eggs"], visits["heavy"] / visits["examined"]
    return np.column_stack(found).astype(float)


def measures_of(visit: Mapping[str, Any]) -> list[str]:
    """Return the names of a visit's measures, in the order of `observed`. The antigen test has one."""
    return ["cca_prevalence"] if visit["test"] == "cca" else list(MEASURES)
