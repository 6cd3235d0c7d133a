"""The commands that work on recordings."""

from pathlib import Path
from typing import Annotated

import typer

from config import load_settings
from lab.cli.options import Force, Json, Profile, Set
from lab.cli.output import emit, progress_bar


def export(
    recording: Path,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the CSV files.")],
    start: Annotated[float | None, typer.Option(help="From this bench time, in s.")] = None,
    end: Annotated[float | None, typer.Option(help="Up to this bench time, in s.")] = None,
    channel: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this. May be repeated.")
    ] = None,
    force: Force = False,
    profile: Profile = None,
    set_: Set = None,
    as_json: Json = False,
) -> None:
    """Write a recording's samples, results and events as CSV files."""
    from lab.recording import export_csv

    load_settings(profile, set_ or ())
    with progress_bar("Exporting") as progress:
        files = export_csv(
            recording,
            out,
            start_s=start,
            end_s=end,
            channels=channel,
            overwrite=force,
            progress=progress,
        )
    emit({"folder": out, "files": files if as_json else len(files)}, as_json)
