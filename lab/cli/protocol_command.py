"""The command that runs a timed protocol."""

from pathlib import Path
from typing import Annotated

import typer

from config import load_settings, with_values
from lab.cli.options import Fast, Force, Json, OutCsv, Profile, Seed, Set
from lab.cli.output import emit, progress_bar, require_free, show_table

_SHOWN = ("step", "mode", "work_w", "breaths", "ratio_median")
_SHOWN_WITH_SE = ("ventilation_l_min", "petco2_mmhg")


def protocol(
    out: OutCsv = None,
    fast: Fast = False,
    seed: Seed = 0,
    record: Annotated[Path | None, typer.Option(metavar="FILE", help="Record to this.")] = None,
    force: Force = False,
    profile: Profile = None,
    set_: Set = None,
    as_json: Json = False,
) -> None:
    """Run the ventilator through protocol.steps, and summarise each step's steady state."""
    from lab.bench import protocol as protocols
    from lab.cli.monitor import Monitor, open_bench

    settings = with_values(load_settings(profile, set_ or ()), {"assist.mode": "A0"})
    steps = protocols.planned_steps(settings, seed)
    for path in (record, *(protocols.summary_paths(out) if out else ())):
        require_free(path, force)
    bench, names = open_bench(settings, ["assist"], fast, seed)
    monitor, results = Monitor(bench, also=("protocol",)), []
    with bench, progress_bar("Protocol") as bar, monitor.keeping_results():
        if record:
            bench.record(record, overwrite=True)
        bench.start(names)
        for result in protocols.run_protocol(bench, steps, monitor.following(bar)):
            results.append(result)
            if out:  # after each step, so that a protocol that ends early keeps what it measured
                protocols.write_summary(out, results, settings)
    rows, comparison = protocols.step_rows(results), protocols.comparison_rows(results)
    if as_json:
        emit({"steps": rows, "comparison": comparison}, as_json)
    elif rows:
        names = *_SHOWN, *(f"{se}{name}" for name in _SHOWN_WITH_SE for se in ("", "se_"))
        show_table([{name: row[name] for name in names} for row in rows])
        emit({"control against A0": comparison}, as_json)
    if monitor.finish() or len(results) < len(steps):
        raise typer.Exit(1)
