"""What the surveys of one year share: the team, the season and the weather, which no parameter of a site holds.

Where other sites' later surveys of a year came out above or below the model, a site's survey of that year is expected
to do the same. This says nothing of years in which no one was surveyed.
"""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from scipy.special import logsumexp

from calibration.evidence.likelihood import shifted
from calibration.evidence.survey_rows import log_likelihood_of_totals
from calibration.inference.sites.model import SiteModel

_PRIOR_SD = 0.3  # the prior's standard deviation for a year's shifts in the log odds and in the logarithm of the counts
_STEP = 0.3
_TRIALS = _STEP * np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])


def year_shifts(
    model: SiteModel, weighed: Mapping[int, tuple[np.ndarray, bool]], used: np.ndarray
) -> dict[int, np.ndarray]:
    """Return the two likeliest shifts for each year that has `used` later surveys, by one step of Newton's method."""
    curves: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(len(_TRIALS)))
    visits = list(model.visits.itertuples())
    for n, (weights, whole) in weighed.items():
        site, own = model.sites[n], model.particles[n]
        for at, survey in enumerate(site.surveys):
            if whole and at and used[site.rows[survey.start]]:
                rows = [visits[row] for row in site.rows[survey]]
                without = np.log(np.maximum(weights, 1e-300)) - own.log_likelihoods[:, at]
                moved = (shifted(own.expected[:, survey], by) for by in _TRIALS)
                trials = (log_likelihood_of_totals(rows, expected, own.variation) for expected in moved)
                curves[int(rows[0].time)] += [logsumexp(without + chances) for chances in trials]
    shifts = {}
    for year, curve in curves.items():
        up, down = curve[1:3] - curve[0], curve[3:] - curve[0]
        shifts[year] = (up - down) / (2 * _STEP) / (np.maximum(-(up + down), 0) / _STEP**2 + _PRIOR_SD**-2)
    return shifts
