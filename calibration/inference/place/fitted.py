"""A fit in the place of a scenario."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from abm import Scenario
from abm.engine.known_shifts import recording_surveys
from abm.engine.uncertain import KNOWN_YEARS, Source, UncertainScenario, value_at
from abm.errors import InputError
from calibration.evidence.unknown_rounds import UNRECORDED
from calibration.inference.diagnostics import with_test
from calibration.inference.files import SurveyResult
from calibration.inference.place import snails
from calibration.inference.place.ages import can_fit_users
from calibration.inference.place.parameters import context
from calibration.inference.place.years import as_draws
from calibration.inference.priors.prior import Prior
from calibration.inference.priors.species import SINK_RESPONSE, UNKNOWN_COVERAGE, UNKNOWN_ROUNDS
from calibration.inference.priors.uncertain import USERS, key_names, open_priors

# These may have no effect in another scenario as it stands, but have one with the fit's level and rounds.
_MEANT_BY_THE_FIT = (
    SINK_RESPONSE,
    UNKNOWN_COVERAGE,
    UNKNOWN_ROUNDS,
    "diagnostic.dispersion",
    *snails.CARRIED,
)


class FittedScenario(SurveyResult):
    """The part of a `Posterior` that gives scenarios and draws."""

    priors: dict[str, Prior]
    samples: pd.DataFrame
    years: pd.DataFrame
    model: Callable[..., Any] | None

    @property
    def carried(self) -> list[str]:
        """The keys that were not asked for, and are drawn because the scenario left them open."""
        return list(self.info.get("carried", ()))

    @property
    def drawn(self) -> pd.DataFrame:
        """Every value that differs between draws, by key: the `samples`, and the factors of their `years`."""
        return self.samples.join(as_draws(self.years))

    def uncertain_scenario(self) -> UncertainScenario:
        """Return its scenario with its draws, which is what runs where a fit is given for a scenario."""
        samples: Any = self.drawn.to_dict("records")
        return UncertainScenario.of(self.scenario, samples, self.info, self.warnings, self.model)

    def with_changes(self, changes: Mapping[str, Any]) -> UncertainScenario:
        """Return the fit with its scenario changed, as to add events or to end later, and its uncertainty kept.

        The changes are those of `Scenario.with_changes`, and win over fitted values.
        """
        return self.uncertain_scenario().with_changes(changes)

    def draws(self, n: int | None = None, seed: int = 1) -> list[dict[str, Any]]:
        """Return changes for `run_ensemble(draws=...)`: `n` draws, or all. A longer list begins with a shorter.

        Each also holds the fixed values that give it meaning, such as the age bands of a fitted table.
        """
        fixed, samples = context(self.scenario, self.drawn), self.drawn.to_dict("records")
        return [{**fixed, **draw} for draw in UncertainScenario(self.scenario, samples).draws(n, seed)]  # type: ignore[arg-type]

    def carried_to(self, source: Source) -> UncertainScenario:
        """Return another scenario with the fit's draws. A value that it states is held, if the fit only carried it."""
        scenario, fit = UncertainScenario.load(source).scenario, self.uncertain_scenario()
        if scenario.species != self.scenario.species:
            raise InputError(f"The fit is of S. {self.scenario.species}, so the scenario must be too.")
        keys = [key for key in self.priors if self._belongs(key, scenario)]
        unused = [key for key in self.priors if key not in keys]
        notes = [f"{key} is not used: the scenario has no such event." for key in unused]
        if stated := self._stated_in(scenario):
            keys = [key for key in keys if key not in stated]
            notes.append(f"Held as the scenario has them, not drawn from the fit: {key_names(stated)}.")
        if scenario.time.start != self.scenario.time.start:
            notes.append(
                f"The fitted run starts in {self.scenario.time.start:g}, and this one in {scenario.time.start:g}. "
                "It takes the fitted values, but only its own events."
            )
        if not scenario.states(KNOWN_YEARS) or scenario.get(KNOWN_YEARS) == self.scenario.get(KNOWN_YEARS):
            keys += list(as_draws(self.years))
        medians, test = {key: self.scenario.get(key) for key in keys}, self.scenario.diagnostic
        scenario = self._with_unrecorded(with_test(scenario, test.samples, test.cca))
        scenario = scenario.with_changes(context(self.scenario, keys) | medians)
        surveys = test.known_shifts.times if test.known_shifts else self.scenario.output.also_at
        return replace(
            fit,
            scenario=recording_surveys(scenario, surveys or ()),
            samples=self.drawn[keys].to_dict("records") if keys else (),  # type: ignore[arg-type]
            warnings=(*fit.warnings, *notes),
        ).compared_with(self.scenario)

    def apply(
        self, scenario: Source | None, changes: Mapping[str, Any], n: int | None = None, seed: int = 1
    ) -> tuple[Scenario, list[dict[str, Any]], list[str]]:
        """Return `carried_to(scenario).with_changes(changes)` in parts. With no scenario, it is the fit's own.

        Returns:
            The scenario at the medians, its draws, and notes on what was not carried over.
        """
        moved, own = self.carried_to(scenario or self.scenario).with_changes(changes), self.warnings
        notes = [note for note in moved.warnings if note not in own]
        return moved.scenario, [dict(draw) for draw in moved.draws(n, seed)], notes

    def _with_unrecorded(self, scenario: Scenario) -> Scenario:
        """Return a scenario with the rounds that the fit supposed, if it runs through their years as the fit did."""
        rounds = next((event for event in self.scenario.events if event.name == UNRECORDED), None)
        if rounds is None or not scenario.time.start <= min(rounds.first_times) < scenario.time.end:
            return scenario
        last, own = (
            max(rounds.first_times),
            [event for event in scenario.events if event not in self.scenario.events],
        )
        if rounds in scenario.events or any(min(event.first_times) <= last for event in own):
            return scenario
        return scenario.with_unstated({"events": [*scenario.events, rounds]})

    def _stated_in(self, scenario: Scenario) -> list[str]:
        """Return the carried keys to which a scenario gives values of its own, or no effect."""
        other = [key for key in self.carried if value_at(scenario, key) != self.scenario.get(key)]
        if not other:
            return []
        drawn = {key.partition(".values.")[0] for key in self.priors if key not in self.carried}
        drawn |= {key.partition(".values.")[0] for key in open_priors(scenario)}
        drawn |= {key for key in _MEANT_BY_THE_FIT if not scenario.states(key)}
        drawn |= {USERS} if can_fit_users(scenario) else set()
        return [key for key in other if key.partition(".values.")[0] not in drawn]

    def _belongs(self, key: str, scenario: Scenario) -> bool:
        """Return whether a key means the same in another scenario: an event must be of the same kind and time."""
        if not key.startswith("events."):
            return True
        event = ".".join(key.split(".")[:2])
        ours, theirs = self.scenario.get(event), value_at(scenario, event)
        timed = f"{event}.time" in self.priors or ours.time == getattr(theirs, "time", None)
        return type(theirs) is type(ours) and timed
