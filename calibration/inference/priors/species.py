"""What is not known about a place before it is surveyed: one set of priors for each species.

The manual's page on priors gives the source of each.
"""

from calibration.inference.priors.prior import Prior

CONTACT_AGES = (0, 5, 10, 15)  # contact at 5-9 is 1: only ratios matter, as the level is fitted apart
FORCE = "transmission.force"
SURVEY_VARIATION, COUNT_VARIATION = "diagnostic.survey_variation", "diagnostic.count_variation"
OUTSIDE_SHARE, SINK_RESPONSE = "transmission.outside_share", "transmission.sink_response"
YEARLY_VARIATION, YEARLY_CORRELATION = "transmission.yearly_variation", "transmission.yearly_correlation"
UNKNOWN_ROUNDS, UNKNOWN_COVERAGE = "delivery.unknown_rounds", "delivery.unknown_coverage"
EARLIER_ROUNDS = "start.earlier_rounds"
LARGEST_SCORE = 3.5  # draws go no further into a prior's tails, so that each is a value that the model takes

_BOTH = {
    "exposure.k": "lognormal(0.35, 1)",
    "exposure.contact.values.0": "lognormal(0.2, 1)",
    "exposure.redraw_years": "lognormal(10, 1)",
    "worms.density_dependence": "lognormal(0.002, 1)",
    "worms.drug_clustering": "beta(6, 4)",
    SINK_RESPONSE: "beta(1, 1)",
    YEARLY_VARIATION: "lognormal(0.9, 0.3)",
    YEARLY_CORRELATION: "beta(6, 1.5)",
    "delivery.coverage_ratio": "beta(5, 0.5)",
    UNKNOWN_COVERAGE: "beta(2, 1.2)",
    UNKNOWN_ROUNDS: "beta(1, 0.6)",
    EARLIER_ROUNDS: "lognormal(0.8, 1)",
    SURVEY_VARIATION: "lognormal(0.4, 1.1, high=3)",
    COUNT_VARIATION: "lognormal(0.4, 0.4)",
}
_OWN = {
    "mansoni": {
        FORCE: "lognormal(1.5, 2.5, low=0.001, high=5000)",
        "exposure.contact.values.2": "lognormal(1.4, 0.6)",
        "exposure.contact.values.3": "lognormal(0.35, 1)",
        "worms.lifespan": "lognormal(5.7, 0.35)",
        "worms.fecundity": "lognormal(0.34, 0.5)",
        "worms.drug_efficacy": "beta(12, 1.3)",
        "diagnostic.dispersion": "lognormal(0.87, 0.5)",
        OUTSIDE_SHARE: "beta(1, 2)",
    },
    "haematobium": {
        FORCE: "lognormal(0.7, 2.5, low=0.001, high=5000)",
        "exposure.contact.values.2": "lognormal(1, 0.6)",
        "exposure.contact.values.3": "lognormal(0.2, 1)",
        "worms.lifespan": "lognormal(4, 0.35)",
        "worms.fecundity": "lognormal(3.6, 0.5)",
        "worms.drug_efficacy": "beta(18, 1.2)",
        "diagnostic.dispersion": "lognormal(0.5, 0.5)",
        OUTSIDE_SHARE: "beta(1, 8)",
    },
}


def species_priors(species: str) -> dict[str, Prior]:
    """Return the prior of each key that is uncertain unless a scenario states it."""
    return {key: Prior.parse(text) for key, text in (_OWN[species] | _BOTH).items()}
