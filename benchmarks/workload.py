"""The benchmark's model, as plain numbers for the baselines and as a scenario for schistosim."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

import abm

DT = 1 / 12
WIDTH, SPACING, RADIUS = 2000.0, 10_000.0, 1000.0  # metres: a village, between villages, access
# A village's habitats.
SITES = np.array([(x, y) for x in (-800, -400, 0, 400, 800) for y in (-450, 450)], float)
SEASON = (0.6, 0.7, 0.85, 0.95, 0.85, 0.7, 0.55, 0.5, 0.5, 0.55, 0.65, 0.6)
PERSISTENCE, DECAY = 0.7, 5.0
AGE_RATE, MAX_AGE, K = 0.0455, 80, 0.24
CONTACT = np.repeat([0.01, 0.61, 1.0, 0.12], [5, 7, 8, 101])  # by year of age; contamination is the same
LIFESPAN, MATURATION = 5.7, 8 * 7 / 365.25
FECUNDITY, CROWDING, DISPERSION = 0.34, 0.0007, 0.87
MIGRATION, MIGRANT_PREVALENCE = 0.05, 0.6
COVERAGE, EFFICACY, TREATMENT_MONTH = 0.75, 0.86, 6
GROUP_EDGES = (5, 15)
MEASURES = ("prevalence", "mean_worms", "egg_prevalence", "heavy_prevalence", "mean_eggs")

# Exact chances for one step, and the juveniles and adults left at its end by one worm gained a year.
DIE, MATURE = -math.expm1(-DT / LIFESPAN), -math.expm1(-DT / MATURATION)
NEW_ADULTS = (DIE * LIFESPAN - MATURE * MATURATION) / (1 - MATURATION / LIFESPAN)
NEW_JUVENILES = MATURATION * (MATURE - DIE) / (1 - MATURATION / LIFESPAN)
MIGRANT_FORCE = K * ((1 - MIGRANT_PREVALENCE) ** (-1 / K) - 1)  # mean worms that give that prevalence
POOL_KEPT, POOL_MEAN = math.exp(-DECAY * DT), -math.expm1(-DECAY * DT) / (DECAY * DT)

# For each burden: the constant of transmission, times a village's people, that about holds it under treatment.
_SCALES = {5: 0.65, 30: 0.6, 200: 0.77}


@dataclass(frozen=True)
class Workload:
    """Villages of up to 3,000 people, with 5 people a household and 10 habitats each."""

    people: int = 3000
    worms: int = 30
    years: int = 20

    @property
    def villages(self) -> int:
        """The number of villages."""
        return max(1, round(self.people / 3000))

    @property
    def centres(self) -> np.ndarray:
        """Their positions."""
        return SPACING * np.column_stack(np.divmod(np.arange(self.villages), 20))

    @property
    def habitats(self) -> np.ndarray:
        """The habitats' positions."""
        return (self.centres[:, None] + SITES).reshape(-1, 2)

    @property
    def density_dependence(self) -> float:
        """Gamma."""
        return 0.12 / self.worms

    def migrant_risk(self, exposure: Any) -> tuple[Any, Any]:
        """Return an immigrant's chance of infection, and their mean worms beyond the first. Both follow exposure."""
        own = np.maximum(MIGRANT_FORCE * exposure, 1e-9)
        chance = -np.expm1(-own)
        share = (own / chance - 1) * MIGRANT_PREVALENCE / (MIGRANT_FORCE - MIGRANT_PREVALENCE)
        return chance, (self.migrant_worms - 1) * share

    @property
    def migrant_worms(self) -> float:
        """The mean burden of an infected immigrant."""
        return self.worms / MIGRANT_PREVALENCE

    @property
    def scale(self) -> float:
        """The constant of transmission."""
        return _SCALES[self.worms] * self.villages / self.people

    def scenario(self) -> abm.Scenario:
        """Return the same model for schistosim."""
        return abm.Scenario(
            time={"start": 2000, "end": 2000 + self.years},
            population={"people": self.people},
            landscape={
                "village_area": (WIDTH / 1000) ** 2,
                "village_list": [{"name": str(v), "x": x, "y": y} for v, (x, y) in enumerate(self.centres)],
                "habitat_list": [{"x": x, "y": y, "size": 1} for x, y in self.habitats],
            },
            habitat_types=[{"name": "pond", "season": SEASON}],
            worms={"density_dependence": self.density_dependence, "drug_clustering": 0},
            transmission={"scale": self.scale},
            start={"mean_worms": self.worms},
            migration={
                "border": {
                    "emigration": MIGRATION,
                    "prevalence": MIGRANT_PREVALENCE,
                    "worms": self.migrant_worms,
                }
            },
            output={"groups": ["0-4", "5-14", "15+"], "by_village": False, "by_habitat": False},
            events=[abm.Treatment(time=2000 + TREATMENT_MONTH / 12, every=1, coverage=COVERAGE)],
        )


def summarise(age: np.ndarray, worms: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return `MEASURES` by age group, from ages, adult worms and one slide's count."""
    group = np.searchsorted(GROUP_EDGES, age, side="right")
    values = (worms > 0, worms, counts > 0, 24 * counts >= 400, 24 * counts)
    return np.array([np.bincount(group, value, 3) for value in values]) / np.bincount(group, minlength=3)
