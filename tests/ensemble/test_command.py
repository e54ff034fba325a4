"""`schistosim run` as a process: stopped, killed and short of disk."""

import signal
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

import abm
from experiments.interface.cli import app

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="signals and limits are those of POSIX")
REPLICATES = 600


def run(*args):
    return CliRunner().invoke(app, ["run", *map(str, args)], catch_exceptions=False)


def size(folder):
    return sum(path.stat().st_size for path in folder.glob("unfinished/journal.sqlite*"))


def test_a_full_disk_then_ctrl_c_then_kill_9_end_as_one_run(tmp_path, command, wait_for, same_folders):
    out = tmp_path / "out"
    args = ("village-mansoni", "--set", "population.people=400", "--replicates", REPLICATES, "--out")

    limit = "import resource\nresource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, 1_000_000))"
    assert run(*args, tmp_path / "whole").exit_code == 0  # first, so that the kernels are cached
    process = command("run", *args, out, before=limit)
    error = process.communicate()[1]
    assert process.returncode == 2
    assert "Is the disk full?" in error
    assert "finished replicates are kept" in error
    assert "Traceback" not in error

    hear = "import signal\nsignal.signal(signal.SIGINT, signal.default_int_handler)"  # a shell may have ignored it
    for stop, code in ((signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)):
        before = size(out)
        process = command("run", *args, out, "--resume", "--workers", 2, before=hear)
        wait_for(lambda: size(out) > before + 1_000_000 or process.poll() is not None)  # noqa: B023
        process.send_signal(stop)
        error = process.communicate()[1]
        assert process.returncode == code
        assert ("Go on with --resume" in error) == (stop == signal.SIGINT)
        assert "Traceback" not in error
        assert [path.name for path in out.iterdir()] == ["unfinished"]

    with pytest.raises(abm.InputError, match=r"worms\.lifespan was 5\.7 and is now 4"):
        run(*args, out, "--resume", "--set", "worms.lifespan=4")
    resumed = run(*args, out, "--resume")
    assert 0 < int(resumed.stderr.split("Resuming after ")[1].split()[0]) < REPLICATES
    same_folders(out, tmp_path / "whole")


def test_precision_measure_and_vary_reach_the_run(small, tmp_path):
    (tmp_path / "small.toml").write_text(small.to_toml())
    options = ("--precision", 0.02, "--measure", "prevalence", "--vary", "transmission,survey")
    printed = run(tmp_path / "small.toml", "--out", tmp_path / "out", *options).stdout
    results = abm.Results.load(tmp_path / "out")
    assert "standard error" in printed
    assert results.info["precision"]["measure"] == "prevalence"
    assert results.dataset.identical(abm.run_ensemble(small, 100, vary=["transmission", "survey"]).dataset)


def test_the_summary_shows_the_record_of_the_latest_survey(small, tmp_path):
    start, end = small.time.start, small.time.end
    surveyed = small.with_changes({"output.also_at": [start + 0.25, start + 0.5, end + 3]})
    (tmp_path / "small.toml").write_text(surveyed.to_toml())
    printed = run(tmp_path / "small.toml", "--out", tmp_path / "out", "--replicates", 2).stdout
    heading, everyone = (line.split() for line in printed.splitlines()[1:3])
    assert [float(time) for time in heading[1:]] == [start, start + 0.5, end]
    mean = abm.Results.load(tmp_path / "out")["egg_prevalence"].sel(group="all", time=start + 0.5).mean()
    assert float(everyone[3]) == pytest.approx(100 * float(mean), abs=0.051)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--measure", "worms"), "no measure 'worms'"),
        (("--vary", "poeple"), "Did you mean 'people'"),
        (("--precision", "-1"), "above 0"),
        (("--backend", "desk"), "Did you mean 'dask'"),
        (("--backend", "threads", "--scheduler", "127.0.0.1:1"), "needs the dask backend"),
    ],
)
def test_bad_options_leave_nothing(tmp_path, options, words):
    with pytest.raises(abm.InputError, match=words):
        run("village-mansoni", "--out", tmp_path / "out", *options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "words", ["run", "calibrate sts", "calibrate pde", "validate", "compare", "fit", "experiment", "plan"]
)
def test_every_command_that_runs_replicates_takes_a_backend(words):
    shown = CliRunner().invoke(app, [*words.split(), "--help"]).stdout
    assert "--backend" in shown
    assert "--scheduler" in shown


def test_extending_a_run_from_a_posterior_equals_one_long_run(tmp_path, same_folders):
    fit = Path(__file__).parents[1] / "stored" / "fit-1"
    run(fit, "--replicates", 2, "--out", tmp_path / "out")
    run(fit, "--replicates", 5, "--out", tmp_path / "out", "--resume")
    run(fit, "--replicates", 5, "--out", tmp_path / "long")
    same_folders(tmp_path / "out", tmp_path / "long")
    draws = abm.Results.load(tmp_path / "out").info["draws"]
    assert draws[0] != draws[1]
