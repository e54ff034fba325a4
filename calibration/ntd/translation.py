"""A scenario from the parameter, demography and coverage files of `ntd-model-sch`."""

import math
import textwrap
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from abm import Scenario
from abm.errors import InputError
from abm.messages import Setting
from abm.scenario.biology import MODERATE, SPECIES, UNITS_PER_EGG
from abm.scenario.writing import plain_toml
from abm.tables import TableSource, read_tables
from calibration.ntd import programme
from calibration.ntd.leftovers import differences, leftovers
from calibration.ntd.programme import Data
from calibration.ntd.settings import Settings, life_table, read_settings
from calibration.ntd.workbook import workbook_of

_START = 2000.0  # that model counts years from 0
_BURN_IN = 10.0  # years, since an equation's equilibrium is not quite a village's
# Its default life table, for rural Uganda, to the age of 80.
_BOUNDS = [0, 1, *range(5, 80, 5), 110]
_DEATHS = [
    *(0.045, 0.0455, 0.0464, 0.0475, 0.0486, 0.0497, 0.0508, 0.052, 0.0532),
    *(0.0544, 0.0557, 0.057, 0.0583, 0.0596, 0.061, 0.0624, 0.0638),
]
# Keys whose number is the same here, with the range that a scenario allows.
_SAME = {
    "nHosts": ("population.people", 1, 1e9),
    "k": ("exposure.k", 0.005, math.inf),
    "lambda": ("worms.fecundity", 1e-9, 1000),
    "gamma": ("worms.crowding", 0, 1),
    "R0": ("transmission.r0", 0, 1000),
    "ReservoirDecayRate": ("transmission.decay", 1e-9, math.inf),
    "k_epg": ("diagnostic.dispersion", 0.01, math.inf),
}
_FEWEST_PER_GRAM = 50  # a lower limit of heavy infection can only be a count on one slide


@dataclass(frozen=True, eq=False)
class Translation:
    """The files of `ntd-model-sch`, as schistosim takes them.

    Attributes:
        scenario: What to run. It states only what the files set, and what makes the two models alike.
        keys: Each `key` of the parameter file, its `value`, and what it is `here`.
        notes: What was assumed, and the keys that have no counterpart.
        warnings: What would make that model's results differ from this scenario's.
        stated: The scenario's values, by section.
    """

    scenario: Scenario
    keys: pd.DataFrame
    notes: list[str]
    warnings: list[str]
    stated: dict[str, Any]

    def to_toml(self) -> str:
        """Return the scenario's file, with the notes as comments."""
        wrap = textwrap.TextWrapper(108, subsequent_indent="  ").wrap
        lines = [line for note in (*self.warnings, *self.notes) for line in wrap(note)]
        comments = "".join(f"# {''.join(filter(str.isprintable, line))}\n" for line in lines)
        return f"{comments}\n{plain_toml(self.stated)}"


def _species(settings: Settings, given: str | None) -> str:
    if given is None and "species" not in settings:
        raise InputError(
            f"{settings.source} names no species. Give {Setting('species', 'mansoni')} or "
            f"{Setting('species', 'haematobium')}."
        )
    written = (given or settings.text("species")).lower()
    found = [name for name in SPECIES if name in written.replace("hemat", "haemat")]
    cause = f"is '{written}', but schistosim covers only mansoni and haematobium"
    if len(found) != 1:
        raise InputError(f"{Setting('species')} {cause}.") if given else settings.fault("species", cause)
    settings.carry("species", "species")
    return found[0]


def _biology(settings: Settings) -> Data:
    found: Data = {"worms.maturation_weeks": 0, "worms.drug_clustering": 0, "start.burn_in": _BURN_IN}
    for key, (target, low, high) in _SAME.items():
        found[target] = settings.take(key, target, low, high)
    found["population.people"] = int(found["population.people"])
    found["worms.lifespan"] = float(f"{1 / settings.take('sigma', '1 / worms.lifespan', 1e-9, 10):.6g}")
    found["worms.drug_efficacy"] = settings.take(programme.first_drug(settings), "worms.drug_efficacy", 0, 1)
    for key, target in (("betaValues", "exposure.contact"), ("rhoValues", "exposure.contamination")):
        found[target] = settings.by_band(key, "contactAgeBreaks")
        settings.carry(target, key)
    settings.carry("exposure.contact, population.max_age", "contactAgeBreaks")
    if settings.text("reproFuncName", "epgMonog") == "epgMonog":
        settings.carry("worms.eggs_from", "reproFuncName")
    return found | {"worms.eggs_from": "pairs", "transmission.r0_convention": "next-generation"}


def _demography(settings: Settings, path: str | Path | None, table: str | None) -> Data:
    if path is None and table is not None:
        raise InputError(
            f"{Setting('table')} names a table of the demography file. Give that file with {Setting('demography')}."
        )
    if path is None:
        settings.note(
            f"Deaths are from that model's default table, for Uganda; {Setting('demography')} gives another."
        )
    bounds, deaths = (_BOUNDS, _DEATHS) if path is None else life_table(path, table, settings.notes)
    oldest = min(bounds[-1], settings.breaks("contactAgeBreaks")[-1])
    ages = [age for age in bounds if age < oldest]
    mortality = {"ages": ages, "values": deaths[: len(ages)]}
    return {"population.max_age": oldest, "population.mortality": mortality}


def _limits(settings: Settings, species: str) -> tuple[float, float]:
    """Return the limits of moderate and of heavy infection, in WHO's units."""
    who = SPECIES[species]["diagnostic"]["heavy"]
    usual = (MODERATE[species] if species == "mansoni" else who), who
    if "heavyThreshold" not in settings:
        return usual
    heavy = settings.number("heavyThreshold", 1e-9)
    medium = settings.number("mediumThreshold", 1e-9, heavy, default=min(usual[0], heavy))
    if species == "haematobium" and heavy == SPECIES["mansoni"]["diagnostic"]["heavy"]:
        settings.note(
            f"mediumThreshold and heavyThreshold are the limits for S. mansoni. WHO's {who:g} eggs in 10 ml stands "
            "for both, so there is more heavy infection than that model reports."
        )
        return usual
    settings.carry("diagnostic.moderate", "mediumThreshold")
    settings.carry("diagnostic.heavy", "heavyThreshold")
    if species == "mansoni" and heavy < _FEWEST_PER_GRAM:
        scale = UNITS_PER_EGG[species]
        settings.note(
            f"mediumThreshold and heavyThreshold are taken as eggs on a slide, of 1/{scale:g} gram."
        )
        return medium * scale, heavy * scale + 1  # heavy is a count above its limit
    if species == "mansoni":
        settings.note(
            "mediumThreshold and heavyThreshold are taken as eggs per gram, as WHO defines them. That model holds "
            "them against the count on a slide, so it reports far less heavy infection."
        )
    return medium, heavy


def _diagnostic(settings: Settings, species: str) -> Data:
    moderate, heavy = _limits(settings, species)
    samples = int(settings.take("nSamples", "diagnostic.samples", 1, 30, default=1))
    found: Data = {"moderate": moderate, "heavy": heavy, "samples": samples}
    if "testSensitivity" in settings:  # the chance that one worm shows
        shows = settings.take("testSensitivity", "diagnostic.cca_half_worms", 0, 1)
        found["cca_half_worms"] = round(-1 / math.log2(1 - min(max(shows, 1e-6), 1 - 1e-9)), 4)
    if "testSpecificity" in settings:
        found["cca_specificity"] = settings.take("testSpecificity", "diagnostic.cca_specificity", 0, 1)
    return {f"diagnostic.{key}": value for key, value in found.items()}


def _output(settings: Settings, years: float) -> Data:
    groups = ["all", "5-14"]
    if "outputBreaks" in settings:
        ages = settings.breaks("outputBreaks")
        groups += [f"{low}-{high - 1}" for low, high in pairwise(ages)]
        settings.carry("output.groups", "outputBreaks")
    found: Data = {"output.groups": list(dict.fromkeys(groups)), "output.by_habitat": False}
    times = np.unique(settings.numbers("outputEvents")) if "outputEvents" in settings else np.zeros(1)
    gaps = np.diff(times[times <= years])
    if len(gaps) and 0 < gaps.min() <= 50 and np.ptp(gaps) < 0.01 * gaps.min():
        found["output.every"] = round(float(gaps.mean()), 6)
        settings.carry("output.every", "outputEvents")
    return found


def _nested(flat: Data) -> Data:
    nested: dict[str, Any] = {}
    for key, value in flat.items():
        section, _, name = key.partition(".")
        nested[section] = nested.get(section, {}) | {name: value} if name else value
    return nested


def read_ntd(
    parameters: str | Path,
    demography: str | Path | None = None,
    coverage: TableSource | None = None,
    *,
    table: str | None = None,
    start: float | None = None,
    species: str | None = None,
) -> Translation:
    """Make a scenario from the files of `ntd-model-sch`, and say what has no counterpart.

    Args:
        parameters: Its parameter file, such as `haematobium_params.txt`.
        demography: Its `Demographies.txt`. Default: its life table for Uganda.
        coverage: Its coverage workbook. Default: the rounds that the parameter file gives.
        table: The name of a life table in `demography`. Default: the only one, or `Default`.
        start: The calendar year of that model's time 0. Default: the workbook's first year, or 2000.
        species: In place of the one that the parameter file names.
    """
    settings = read_settings(parameters, [])
    if any(key.endswith("_hostMuData") for key in settings.words) and "R0" not in settings:
        raise InputError(
            f"{parameters} is a demography. Give it with {Setting('demography')}, after a parameter file."
        )
    if not settings.words.keys() & _SAME.keys():
        raise InputError(
            f"{parameters} is not a parameter file of ntd-model-sch: it has no key such as R0 or k."
        )
    species = _species(settings, species)
    book = None if coverage is None else workbook_of(read_tables(coverage), settings.notes)
    if start is None:
        start = _START if book is None else float(math.floor(book.times[0]))
        why = "no file gives a date" if book is None else "that is the workbook's first year"
        settings.note(f"The run starts in {start:g}, since {why}; {Setting('start')} overrules this.")
    elif not 1800 <= start <= 2200:
        raise InputError(f"{Setting('start')} takes a year from 1800 to 2200, not {start:g}.")
    years = settings.take("nYears", "time.end", 0.1, 1000)
    flat: Data = {"name": f"ntd-model-sch: {Path(parameters).stem}"[:200], "species": species}
    flat |= {"time.start": start, "time.end": start + years, "landscape": {"habitats": 1, "area": 0.01}}
    flat |= _biology(settings) | _demography(settings, demography, table)
    flat |= _diagnostic(settings, species) | _output(settings, years)
    if book is None:
        flat |= programme.from_parameters(settings, start, start + years)
    else:
        flat |= programme.from_workbook(settings, book, start, start + years)
    stated = _nested(flat)
    scenario = Scenario.from_dict(stated, f"The scenario from {parameters}")
    warnings, here = list(differences(settings, years)), settings.became | leftovers(settings)
    rows = [(key, " ".join(words), here[key]) for key, words in settings.words.items()]
    keys = pd.DataFrame(rows, columns=["key", "value", "here"])
    return Translation(scenario, keys, list(dict.fromkeys(settings.notes)), warnings, stated)
