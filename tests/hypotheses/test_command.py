"""The command, its files, and the bundled experiments."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from abm.errors import InputError
from experiments import Experiment, ExperimentResult, bundled_experiments
from experiments.hypotheses import cost
from experiments.interface.cli import app
from experiments.interface.report import summarise

ROOT = Path(__file__).parents[2]
TEXT = """
scenario = "village.toml"
replicates = 3
outcomes = ["egg_prevalence"]

[arms.usual]
[arms."=1+1 $_$ <b>"]
events.round.coverage = 0.9
"""


def run(*words):
    return CliRunner().invoke(app, ["experiment", *map(str, words)], catch_exceptions=False)


@pytest.fixture
def write(tmp_path, village):
    def save(text, encoding="utf-8"):
        (tmp_path / "village.toml").write_text(village.to_toml())
        (tmp_path / "mine.toml").write_text(text, encoding=encoding, newline="")
        return tmp_path / "mine.toml"

    return save


def test_a_folder_holds_the_effects_and_reproduces_them_despite_a_failed_arm(write, tmp_path):
    out, file = tmp_path / "out", write(TEXT + '[arms.dry]\n"landscape.habitats" = 0')
    out.mkdir()
    (out / "response.png").touch()
    result = run(file, "--out", out, "--seed", 4, "--set", "exposure.k=0.3", "--overwrite")
    assert result.exit_code == 1
    assert "3 arms of 3 replicates, 9 runs in all: about" in result.stderr
    assert "Arm 'dry': It failed." in result.stderr
    assert sorted(path.name for path in out.glob("*.png")) == ["courses.png", "effects.png", "response.png"]
    assert (out / "response.png").read_bytes() == b""  # no result wrote it, so it stays
    effects = pd.read_csv(out / "effects.csv")
    assert list(effects.columns[:5]) == ["arm", "measure", "difference", "low", "high"]
    assert list(effects["arm"]) == ["'=1+1 $_$ <b>"]
    assert json.loads((out / "run.json").read_text())["kind"] == "experiment"
    stored, again = ExperimentResult.load(out), Experiment.load(out / "experiment.toml").run()
    assert (stored.design.seed, stored.scenario.exposure.k, list(stored.failures)) == (4, 0.3, ["dry"])
    assert stored.effects().equals(again.effects())
    with pytest.raises(InputError, match="already holds"):
        run(file, "--out", out)


def test_a_sample_gives_indices_and_figures(write, tmp_path):
    text = TEXT + "[sample]\nsize = 8\nparameters = { transmission.r0 = [2, 6], exposure.k = [0.2, 0.3] }"
    result = run(write(text), "--out", tmp_path / "out", "--replicates", 2)
    assert "ranked first, with a partial rank correlation" in " ".join(result.stdout.split())
    table = pd.read_csv(tmp_path / "out" / "sensitivity.csv")
    assert table["arm"].nunique() == 3  # each arm, and their difference
    assert table["low"][0] > 0
    assert ExperimentResult.load(tmp_path / "out").sensitivity()["value"].to_numpy() == pytest.approx(
        table["value"]
    )
    assert sorted(path.name for path in tmp_path.glob("out/*.png")) == ["scatter.png", "sensitivity.png"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_means_the_same_however_it_was_saved(write, encoding):
    clean = Experiment.load(write(TEXT)).design
    assert Experiment.load(write(TEXT.replace("\n", "\r\n"), encoding)).design == clean


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "scenario: give a file"),
        ("arms = [", "not valid TOML"),
        (TEXT.replace("village.toml", "gone.toml"), "gone.toml is neither"),
        (TEXT.replace("replicates", "replicats"), "line 3: replicats: .*Did you mean 'replicates'"),
        (TEXT.replace("coverage", "covrage"), "mine.toml: arm .*Did you mean 'coverage'"),
    ],
)
def test_a_bad_file_is_refused_and_nothing_is_written(write, tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        run(write(text), "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_long_experiment_needs_consent(write, tmp_path, monkeypatch):
    monkeypatch.setattr(cost, "_seconds", lambda job, arm, replicates: 3600.0 * replicates)
    assert "about 6 hours on 1 core." in run(write(TEXT), "--dry-run", "--workers", 1).stdout
    with pytest.raises(InputError, match="--yes"):
        run(write(TEXT), "--out", tmp_path / "out", "--workers", 1)


def test_a_missing_extra_is_named(village, monkeypatch):
    monkeypatch.setitem(sys.modules, "SALib.sample.morris", None)
    with pytest.raises(InputError, match=r"\.\[sensitivity\]"):
        Experiment(village, sample={"method": "morris", "parameters": {"exposure.k": [0.1, 0.3]}})


def test_the_first_stored_format_still_opens_and_damage_is_named(tmp_path):
    stored = ROOT / "tests" / "stored" / "experiment-1"
    result = ExperimentResult.load(stored)
    pd.testing.assert_frame_equal(result.effects(), pd.read_csv(stored / "effects.csv"), check_dtype=False)
    assert "4 arms of 3 replicates" in summarise(result).finding
    for name, text, message in [
        ("replicates.nc", "?", "damaged"),
        ("run.json", '{"format_version": 99}', "Upgrade"),
        ("experiment.toml", "[arms.a]\n[arms.b]", "has been changed"),
    ]:
        (shutil.copytree(stored, tmp_path / name) / name).write_text(text)
        with pytest.raises(InputError, match=message):
            ExperimentResult.load(tmp_path / name)


def test_the_list_and_the_docs_have_them_all_and_listing_loads_no_engine():
    code = (
        "import sys, experiments.interface.cli as c; c.experiment._list(); sys.exit('numba' in sys.modules)"
    )
    listing = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    findings = (ROOT / "docs" / "findings.md").read_text(encoding="utf-8")
    assert len(bundled_experiments()) == 13
    for name in bundled_experiments():
        assert name in listing
        assert f"(figures/{name}.png)" in findings
        assert (ROOT / "docs" / "figures" / f"{name}.png").is_file()
    assert run("breakpoint", "--show").stdout == bundled_experiments()["breakpoint"].read_text()


@pytest.mark.parametrize("name", bundled_experiments())
def test_every_bundled_experiment_runs_even_with_two_replicates(name):
    result = Experiment.load(name).run(2)
    effects, summary = result.effects(), summarise(result)
    assert not result.failures
    assert not any("may drift" in note for note in summary.warnings)
    assert np.isfinite(effects[["difference", "low", "high"]]).all(axis=None)
    assert ((effects["low"] <= effects["difference"]) & (effects["difference"] <= effects["high"])).all()
    if not effects["difference"].any():  # a closed village can fade out in every arm of both replicates
        effects = Experiment.load(name).run(12).effects()
    assert (effects["difference"] != 0).any()
    if name in ("immunity", "introduction"):  # between them they have every figure of arms and grids
        assert all(exhibit.draw().axes for exhibit in summary.figures)
