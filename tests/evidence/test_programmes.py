"""One synthetic programme, written in many layouts. Every command must see its people and its rounds."""

import datetime
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import schistosim as ss
from abm.scenario.fields import parse_moment
from abm.tables.cells import plain_letters
from calibration.evidence.country import country_of
from calibration.evidence.design import design_of
from calibration.inference.country.histories import CHILDREN, RANKS, Unknowns, histories_of
from calibration.inference.simulate import Work
from calibration.inference.sites.history import events_of_sites
from calibration.inference.weighing.weighing import Contest

UNITS = ["Bassa", "Aba North", "Abadam", "São Tomé", "Z1-11", "Z11-1"]
SITES = ["W1-11", "W11-1", "W1.1.1", "Ndiègne", "St. Mary", "Lake"]
YEARS = (2019, 2020, 2021)
VILLAGE = ss.Scenario(species="haematobium", time={"start": 2018, "end": 2023, "steps_per_year": 4})


@dataclass
class Layout:
    unit_ids: bool
    site_ids: bool
    respelt: bool
    by_sex: bool
    counts: bool
    as_file: bool


def programme(rng, layout):
    """Return the sites, the rows of the file, and each site's true rounds."""
    names = rng.choice(UNITS, 3, replace=layout.unit_ids)  # with IDs, units may be namesakes
    sites, rows, truth = [], [], []
    for n, district in enumerate(names):
        unit = {"IU_ID": str(101 + n), "district": district}
        own = [
            unit | {"site": name, "site_id": f"{n}{m}", "children": 2 * int(rng.integers(20, 3000))}
            for m, name in enumerate(rng.choice(SITES, rng.integers(2, 4), replace=False))
        ]
        by_site, children = rng.random() < 0.6, sum(site["children"] for site in own)
        for year in YEARS:
            day, share = datetime.date(year, 6, 1), rng.choice([0, 0.4, 0.9])
            if by_site:
                rounds = [
                    (site, day + datetime.timedelta(int(rng.integers(60))), rng.choice([0, 0.4, 0.9]))
                    for site in own
                ]
                rows += [site | {"date": day, "coverage": share} for site, day, share in rounds]
            else:
                rounds = [(site, day, share) for site in own]
                rows.append(
                    unit | {"site": "", "site_id": "", "children": children, "date": day, "coverage": share}
                )
            truth += rounds
        if not by_site and rng.random() < 0.7:  # a round of one site's own, beside its district's
            truth.append((own[0], datetime.date(2020, 10, 5), 0.6))
            rows.append(own[0] | {"date": truth[-1][1], "coverage": 0.6})
        sites += own
    sites = pd.DataFrame(sites).assign(examined=rng.permutation(len(sites)) + 40)  # which identifies each
    examined = sites.set_index("site_id")["examined"]
    true_rounds = {
        (examined[site["site_id"]], float(parse_moment(day)), share) for site, day, share in truth if share
    }
    return sites, pd.DataFrame(rows), true_rounds


def written(sites, rows, layout, rng, folder):
    survey = sites.assign(year=2018, species="haematobium", age="5-14", positive=10).drop(columns="children")
    rows = rows.rename(columns={"children": "population"}).assign(age="5-14")
    if layout.respelt:
        rows[["district", "site"]] = rows[["district", "site"]].map(lambda name: plain_letters(name).upper())
    if layout.by_sex:  # a quarter are girls, who are treated less
        boys = rows.assign(sex="male", population=rows["population"] * 0.75, coverage=rows["coverage"] * 1.1)
        girls = rows.assign(
            sex="female", population=rows["population"] * 0.25, coverage=rows["coverage"] * 0.7
        )
        rows = pd.concat([boys, girls])
    if layout.counts:
        rows = rows.assign(treated=rows["population"] * rows.pop("coverage"))
    dropped = [name for name, kept in (("IU_ID", layout.unit_ids), ("site_id", layout.site_ids)) if not kept]
    tables = [table.drop(columns=dropped).sample(frac=1, random_state=rng) for table in (survey, rows)]
    if not layout.as_file:
        return tables
    for table, name in zip(tables, "st", strict=True):
        table.to_csv(folder / f"{name}.csv", index=False)
    return folder / "s.csv", folder / "t.csv"


def rounds_in(events_by_site, evidence):
    examined = evidence.visits.set_index("site")["examined"]
    return {
        (examined[site], event.time, event.coverage)
        for site, events in events_by_site.items()
        for event in events
    }


def assert_same_rounds(found, truth):
    np.testing.assert_allclose(sorted(found), sorted(truth), atol=2e-3)  # a reader dates a row at midday


@settings(max_examples=30, derandomize=True, deadline=None, phases=[Phase.generate])
@given(st.integers(0, 2**32 - 1), st.builds(Layout))
def test_every_command_sees_the_same_people_and_rounds(tmp_path_factory, seed, layout):
    rng = np.random.default_rng(seed)
    sites, rows, truth = programme(rng, layout)
    evidence = ss.Evidence(*written(sites, rows, layout, rng, tmp_path_factory.getbasetemp()))
    people, doses = (
        sorted(sites["examined"]),
        (rows["children"] * rows["coverage"]).groupby(rows["IU_ID"]).sum(),
    )

    # The fit by site, and the backtest
    assert sorted(evidence.visits["examined"]) == people
    assert_same_rounds(rounds_in(events_of_sites(evidence, evidence.visits, VILLAGE, []), evidence), truth)

    # The weighing, whose rounds lie on the nearest step
    later = ss.Evidence(evidence.survey, evidence.treatments, assume=ss.Assumptions({2018: 2022.5}))
    contest = Contest(later, {"plain": VILLAGE}, Work())
    assert sorted(contest.design.column("examined")) == people
    laid = {site: [] for site in contest.design.names}
    for event in contest.candidates["plain"].scenario.events:
        for site in event.villages:
            laid[site].append(event)
    stepped = {(size, np.floor(4 * time + 0.5) / 4, share) for size, time, share in truth}
    assert_same_rounds(rounds_in(laid, later), stepped)

    # A comparison, a fit or a landscape of these villages, and of one place for them all
    villages = [{"name": site, "x": 9000.0 * n, "y": 0.0} for n, site in enumerate(evidence.places["site"])]
    design = design_of(evidence, VILLAGE.with_changes({"landscape.village_list": villages}), [])
    assert sorted(design.cells["examined"]) == people
    laid = {
        site: [e for e in design.scenario.events if site in e.villages] for site in evidence.places["site"]
    }
    assert_same_rounds(rounds_in(laid, evidence), truth)
    pooled = design_of(evidence, VILLAGE, [])
    assert pooled.cells["examined"].sum() == sum(people)
    assert len(pooled.scenario.events) <= len(YEARS) + 1
    whole = evidence.treatments.rounds
    assert whole["coverage"].sum() * sites["children"].sum() == pytest.approx(doses.sum())
    if rows["site"].ne("").all():
        given_doses = sum(event.coverage for event in pooled.scenario.events) * sites["children"].sum()
        assert given_doses == pytest.approx(doses.sum(), rel=1e-3)

    # The projection
    country = country_of(evidence, None, None, [])
    assert sorted(country.visits["examined"]) == people
    ids = (
        country.visits.merge(sites, on="examined")
        .groupby("at")["IU_ID"]
        .agg(lambda each: each.unique().item())
    )
    children = sites.groupby("IU_ID")["children"].sum()[ids].to_numpy()
    np.testing.assert_allclose(country.units["children"], children)
    histories = histories_of(
        country.rounds,
        np.full(3, 2018),
        2018,
        2022,
        2022,
        3,
        Unknowns(RANKS, RANKS, 0 * RANKS, untreated=True),
    )
    own = histories.weights[:, -1].argmax(axis=1)
    on_record = histories.coverage[own, 0, YEARS[0] - histories.first : 2022 - histories.first]
    exact = histories.gaps == 0  # the others share a history that is much like their own
    np.testing.assert_allclose(
        on_record[..., CHILDREN].sum(axis=(1, 2))[exact], (doses[ids].to_numpy() / children)[exact], atol=0.02
    )
    by_unit = (country.rounds["coverage"] * country.rounds["population"]).groupby(country.rounds["at"]).sum()
    np.testing.assert_allclose(by_unit, doses[ids], atol=1e-6)
