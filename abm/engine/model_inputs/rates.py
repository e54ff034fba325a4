"""Exact per-step probabilities, and the other numbers for worms, tests and water."""

import math
from bisect import bisect_left
from functools import lru_cache

import numpy as np

from abm.engine.model_inputs.reuse import reused
from abm.engine.model_inputs.spread import rank_factors
from abm.kernels import inputs
from abm.kernels.inputs import YEARS, Biology, Diagnostics, Transmission
from abm.runtime.count_tables import binomial_table, poisson_table
from abm.scenario import Scenario, biology
from abm.scenario.biology import MODERATE, UNITS_PER_EGG
from abm.scenario.setting import Snails

DAYS = 365.25

_MOST_BREAKS = 6  # beyond which a table is quicker than comparisons


def _ripening(loss: float, maturation: float, dt: float) -> dict[str, float]:
    """Return what becomes, by the end of a step, of worms gained at one a year.

    A juvenile matures at rate m and the adult dies at rate mu. The few that would mature and die within one
    step are left out when they are gained, which makes the adults' distribution exact at any step.
    """
    lived = -math.expm1(-loss * dt) / loss
    if maturation == 0:
        return {"mature": 1.0, "new_adults": lived, "new_juveniles": 0.0}
    m = 1 / maturation
    m += 1e-6 * (abs(m - loss) < 1e-6)
    mature = -math.expm1(-m * dt)
    adult_at_end = m / (m - loss) * (math.exp(-loss * dt) - math.exp(-m * dt))
    return {
        "mature": mature,
        "new_adults": m / (m - loss) * (lived - mature / m),
        "new_juveniles": adult_at_end / m,
    }


def _contamination(scenario: Scenario) -> np.ndarray:
    transmission, exposure = scenario.transmission, scenario.exposure
    if transmission.law != "power":
        return (exposure.contamination or exposure.contact).by_month()
    counted = transmission.source_ages.mask()
    classes = (
        max(1, counted[: scenario.population.max_age].sum()) if transmission.source == "mean-age-class" else 1
    )
    return np.tile(np.repeat(counted / classes, 12), (2, 1))


def _breaks(weights: np.ndarray) -> list[int]:
    males, females = weights
    months = np.flatnonzero(males[1:] != males[:-1]) + 1
    return [len(months), *months] if len(months) <= _MOST_BREAKS and (males == females).all() else [-1]


@reused(
    *("exposure.contact", "exposure.contamination", "exposure.users", "population"),
    *("transmission.law", "transmission.source", "transmission.source_ages"),
)
def _profiles(scenario: Scenario) -> dict[str, np.ndarray]:
    """Return the tables by age."""
    contact, contamination, users = (
        scenario.exposure.contact.by_month(),
        _contamination(scenario),
        scenario.exposure.users,
    )
    return {
        "contact": contact.ravel().astype(np.float32),
        "contamination": contamination.ravel().astype(np.float32),
        "contact_breaks": np.array(_breaks(contact), np.int32),
        "contamination_breaks": np.array(_breaks(contamination), np.int32),
        "users": (users.by_year() if users else np.ones(YEARS)).astype(np.float32),
    }


@lru_cache(maxsize=64)
def _heavy_layers(fecundity: float, crowding: float, heavy: float) -> dict[str, int]:
    """Return the fewest and the most egg layers whose expected output, `lambda P exp(-z P)`, is heavy."""
    top = 2**31 - 1
    peak = math.floor(1 / max(crowding, 1 / top))

    def is_heavy(layers: int) -> bool:
        return fecundity * layers * math.exp(-crowding * layers) >= heavy * (1 - 1e-12)

    fewest = bisect_left(range(peak + 1), True, key=is_heavy)
    light_again = bisect_left(range(top), True, peak + 1, key=lambda layers: not is_heavy(layers))
    return {"heavy_layers": min(fewest, top), "crowded_layers": min(light_again - 1, top)}


@reused(
    *("worms", "immunity", "morbidity", "vaccine", "diagnostic", "time.steps_per_year", "population"),
    *("exposure.contact", "exposure.contamination", "exposure.users"),
    *("transmission.law", "transmission.source", "transmission.source_ages"),
)
def _of_worms(scenario: Scenario) -> Biology:
    worms, morbidity = scenario.worms, scenario.morbidity
    dt, loss = 1 / scenario.time.steps_per_year, 1 / worms.lifespan
    maturation = 0.0 if worms.blocking else worms.maturation_weeks * 7 / DAYS
    fecundity, crowding = worms.fecundity * UNITS_PER_EGG[scenario.species], worms.crowding * worms.mating
    die, ripening = -math.expm1(-loss * dt), _ripening(loss, maturation, dt)
    return Biology(
        **_profiles(scenario),
        some_users=scenario.exposure.users is not None,
        blocking=worms.blocking,
        loss_rate=loss,
        maturation=maturation,
        density_dependence=worms.density_dependence,
        die=die,
        **ripening,
        death_table=binomial_table(die),
        ripening_table=binomial_table(ripening["mature"]),
        gain_table=poisson_table(),
        pairs=worms.mating,
        fecundity=fecundity,
        crowding=crowding,
        **_heavy_layers(fecundity, crowding, scenario.diagnostic.heavy),
        immunity_strength=scenario.immunity.strength,
        immunity_years=scenario.immunity.duration,
        morbidity=morbidity is not None,
        damage_years=morbidity.resolution_years if morbidity else 1.0,
        damage_threshold=(morbidity.threshold if morbidity else None) or scenario.diagnostic.heavy,
        vaccine_years=scenario.vaccine.duration,
        vaccine_establishment=scenario.vaccine.establishment,
        vaccine_fecundity=scenario.vaccine.fecundity,
    )


def biology_inputs(scenario: Scenario) -> Biology:
    """Return the numbers for worms and their effects."""
    exposure, dt = scenario.exposure, 1 / scenario.time.steps_per_year
    return _of_worms(scenario).but(
        k=exposure.k,
        k_slope=exposure.k_slope or 0.0,
        rank_factors=rank_factors() if exposure.k_slope else (),
        clump=exposure.clump or 0.0,
        household_k=exposure.k / exposure.household_share if exposure.household_share else math.inf,
        redraw=-math.expm1(-dt / exposure.redraw_years) if exposure.redraw_years else 0.0,
    )


@reused("diagnostic")
def diagnostic_inputs(scenario: Scenario) -> Diagnostics:
    """Return the numbers for tests."""
    diagnostic = scenario.diagnostic
    return Diagnostics(
        exact=diagnostic.method == "exact",
        units_per_egg=UNITS_PER_EGG[scenario.species],
        samples=diagnostic.samples,
        dispersion=diagnostic.dispersion,
        moderate=min(diagnostic.moderate or MODERATE[scenario.species], diagnostic.heavy) * (1 - 1e-6),
        heavy=diagnostic.heavy * (1 - 1e-6),  # float32 must not round a count at the threshold below it
        log_offset=diagnostic.geometric_offset,
        antigen=diagnostic.cca,
        antigen_rate=math.log(2) / diagnostic.cca_half_worms,
        antigen_specificity=diagnostic.cca_specificity,
    )


@lru_cache(maxsize=64)
def _mean_presence(season: tuple[float, ...], snails: Snails) -> float:
    """Return the share of an ordinary year for which a habitat holds snails."""
    dry, since_death, held = 0, math.inf, 0.0
    for month, share in enumerate(season * 3):
        if share > 0 and dry > snails.dry_survival:
            since_death = 0.0
        dry = dry + 1 if share == 0 else 0
        back = 1.0 if since_death == math.inf else -math.expm1(-snails.return_rate * (since_death + 0.5) / 12)
        held += share * back * (month >= 24)
        since_death += 1
    return held / 12


_LEVEL = {"r0", "target_prevalence", "force", "scale"}  # these go into the initial state


@reused(
    *(f"transmission.{name}" for name in biology.Transmission.model_fields if name not in _LEVEL),
    *("snails", "habitat_types", "exposure.season", "time.steps_per_year", "educates"),
)
def transmission_inputs(scenario: Scenario) -> Transmission:
    """Return the numbers for transmission and snails."""
    transmission, snails = scenario.transmission, scenario.snails
    season, power = np.array([kind.season for kind in scenario.habitat_types]), transmission.law == "power"
    contact = np.array(scenario.exposure.season or (1.0,) * 12)
    return Transmission(
        law={"reservoir": inputs.RESERVOIR, "power": inputs.POWER, "constant": inputs.CONSTANT}[
            transmission.law
        ],
        decay=transmission.decay,
        count_infected=power and transmission.driver == "infected",
        habitat_power=transmission.habitat_power,
        source_power=transmission.source_power,
        magnification=transmission.magnification,
        by_age=power and transmission.source == "own-age-class",
        refresh=max(1, round((transmission.refresh_years or 0) * scenario.time.steps_per_year)),
        education=scenario.educates,
        seasonal=bool((season < 1).any() or snails.drought_probability),
        season=season.ravel(),
        mean_snails=[_mean_presence(kind.season, snails) for kind in scenario.habitat_types],
        persistence=snails.persistence,
        return_rate=snails.return_rate,
        dry_survival=min(snails.dry_survival, 2**30),
        dry_spells=bool((season == 0).any() or snails.drought_probability),
        drought_probability=snails.drought_probability,
        drought_severity=snails.drought_severity,
        compartments=snails.compartments,
        snail_death=DAYS / snails.lifespan_days,
        shedding_death=DAYS / snails.shedding_days,
        patency=DAYS / snails.prepatent_days,
        half_saturation=snails.half_saturation,
        varied=bool(transmission.outside_share or transmission.yearly_variation or scenario.exposure.season),
        outside_share=transmission.outside_share or 0.0,
        yearly_variation=transmission.yearly_variation or 0.0,
        yearly_correlation=0.5
        if transmission.yearly_correlation is None
        else transmission.yearly_correlation,
        yearly_shared=transmission.yearly_shared or 0.0,
        contact_season=contact / contact.mean(),
    )
