"""`schistosim run`."""

from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from abm.lazy import hidden
from experiments.interface.cli import options
from experiments.interface.cli.output import Output, save_figures
from experiments.interface.cli.progress import note, progress_bar
from experiments.interface.flags import option, switch
from experiments.interface.printing import print_notes
from experiments.interface.wording import with_flag_names

if TYPE_CHECKING:
    from abm import Results


def _load_xarray() -> None:
    """Import xarray, which with its first array would load Dask's too. They are slow to load, and no run uses them."""
    with hidden("dask"):
        import xarray

        xarray.Variable("x", [0])


def _printed_records(results: "Results") -> list[int]:
    """Return the positions of the first record, the last, and the latest further one, which is a fit's last survey."""
    times, output = results["time"].values, results.scenario.output
    further = [] if output.calendar_years else [t for t in output.also_at or () if times[0] <= t <= times[-1]]
    latest = [int(abs(times - max(further)).argmin())] if further else []
    return sorted({0, *latest, len(times) - 1})


def _lines(results: "Results", measure: str) -> list[str]:
    from abm.results.charts import axis_label
    from abm.results.summary import misses

    bands, share = results.bands(measure), results[measure].attrs.get("units") == "share"
    label = axis_label(results, measure)
    scale, digits = (100, 1) if share else (1, 3)
    records = _printed_records(results)
    lines = [
        f"{results.scenario.name}: {label}, mean and 95% band of {results.replicates:,} replicates",
        f"{'ages':>8}" + "".join(f"{time:>28g}" for time in results["time"].values[records]),
    ]
    for group, band in bands.groupby("group", sort=False):
        values = scale * band[["mean", "q025", "q975"]].to_numpy()[records]
        cells = (f"{mean:.{digits}f} ({low:.{digits}f}-{high:.{digits}f})" for mean, low, high in values)
        lines.append(f"{group:>8}" + "".join(f" {cell:>27}" for cell in cells))
    lines += misses(results)
    if (error := results.info.get("precision", {}).get("standard_error")) is not None:
        lines.append(
            f"The standard error of the mean is at most {error:.3g}{' as a fraction' if share else ''}."
        )
    return lines


def run(
    scenario: options.SourceArgument,
    output: Output,
    cores: options.Cores,
    replicates: Annotated[
        int | None,
        typer.Option(min=1, help="How many in all; with --precision, the most.  [default: 100, or 100,000]"),
    ] = None,
    seed: options.Seed = 1,
    changes: options.Changes = None,
    posterior: options.Posterior = None,
    site: Annotated[
        str | None, option("NAME", "Of a fit by site: this site's draws, years and treatments.")
    ] = None,
    precision: Annotated[
        float | None,
        option(
            "ERROR",
            "Run until the standard error of the mean of --measure is this or less, at every time and age.",
        ),
    ] = None,
    measure: Annotated[
        str | None,
        option("NAME", "For bands.png and --precision.  [default: the observed, or egg_prevalence]"),
    ] = None,
    vary: Annotated[
        list[str] | None,
        option(
            "SOURCES",
            "What differs between replicates: any of landscape,people,transmission,survey.  [default: all]",
        ),
    ] = None,
    resume: Annotated[
        bool, switch("--resume", "Go on with an interrupted run, or add replicates to a finished one.")
    ] = False,
) -> None:
    """Run an ensemble, and write its bands, figures and runs."""
    try:
        with ExitStack() as stack:
            _load_xarray()
            from abm.engine.assembly import SOURCES
            from abm.ensemble.jobs import Job
            from abm.ensemble.streaming import StreamedRun

            sources = SOURCES if vary is None else " ".join(vary).replace(",", " ").split()
            stream = stack.enter_context(
                StreamedRun(output.out, resume, output.overwrite, ("bands.png", "map.png"))
            )
            source = options.load_source(scenario, changes, posterior, site)
            job = Job.checked(source, seed, sources, (), None, None)
            goal = stream.goal(job, replicates, precision, measure)
            stream.begin(job, goal)
            if resume:
                note(f"Resuming after {stream.count:,} replicates.")
            with progress_bar("Replicates", goal.replicates) as progress:
                stream.run(job, goal, cores.workers, progress)
            with stream.finishing(job, goal) as (results, stage):
                lines, warnings = _lines(results, goal.measure), results.warnings
                bands, *others = results.figures
                bands = replace(bands, draw=partial(bands.draw, measure=goal.measure))
                save_figures([bands, *(each for each in others if each.name in ("map", "snails"))], stage)
    except KeyboardInterrupt as interrupt:
        note(" ".join(["Interrupted.", *map(with_flag_names, getattr(interrupt, "__notes__", ()))]))
        raise typer.Exit(130) from None
    print_notes(warnings, "Warning")
    print(*lines, f"The results are in {output.out}.", sep="\n")
