"""The commands that analyse data files."""

from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from config import Settings, load_settings, with_values
from lab.cli.options import Force, Json, OutCsv, Profile, Set
from lab.cli.output import emit, require_free, say

ChannelName = Annotated[
    str | None, typer.Option(metavar="NAME", help="The channel, by name or number from 1.")
]


class Kind(StrEnum):
    times = "times"
    square = "square"
    pulses = "pulses"


def decode(
    file: Path,
    kind: Annotated[
        Kind, typer.Option(help="Transition times, a capture of z, or a capture of d.")
    ],
    method: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="fast, block, stitching or stitching-insensitive."),
    ] = None,
    reference: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The input, to measure the error against.")
    ] = None,
    channel: ChannelName = None,
    out: OutCsv = None,
    force: Force = False,
    profile: Profile = None,
    set_: Set = None,
    as_json: Json = False,
) -> None:
    """Time-decode transition times, or a captured encoder or demodulator output."""
    from lab.decoding import decode_file

    settings = _settings(profile, set_, {"encoding.method": method, "signal.channel": channel})
    require_free(out, force)
    decoded = decode_file(file, kind, settings, reference)
    _write(out, {"time_s": decoded.time_s, "signal_v": decoded.signal_v}, file, settings)
    _finish(decoded.figures, decoded.warnings, as_json)


def breaths(
    file: Path,
    flow: ChannelName = None,
    pressure: Annotated[
        str | None, typer.Option(metavar="NAME", help="The channel of airway pressure, or none.")
    ] = None,
    co2: Annotated[
        str | None, typer.Option("--co2", metavar="NAME", help="The channel of CO2.")
    ] = None,
    flow_unit: Annotated[
        str | None, typer.Option(metavar="UNIT", help="L/s, L/min, mL/s or mL/min.")
    ] = None,
    pressure_unit: Annotated[
        str | None, typer.Option(metavar="UNIT", help="cmH2O, mbar, hPa, kPa, Pa or mmHg.")
    ] = None,
    ignore_marks: Annotated[
        bool, typer.Option("--ignore-marks", help="Find the breaths from flow alone.")
    ] = False,
    invert_flow: Annotated[
        bool, typer.Option("--invert-flow", help="For a file in which inspiration is negative.")
    ] = False,
    out: OutCsv = None,
    force: Force = False,
    profile: Profile = None,
    set_: Set = None,
    as_json: Json = False,
) -> None:
    """Analyse a recording of flow and pressure breath by breath."""
    from lab.breath_files import analyse_file
    from lab.readers import read_file

    settings = _settings(profile, set_, {})
    require_free(out, force)
    found = analyse_file(
        read_file(file, rate_hz=settings.signal.rate_hz),
        settings,
        flow=flow,
        pressure=pressure,
        co2=co2,
        flow_unit=flow_unit,
        pressure_unit=pressure_unit,
        use_marks=not ignore_marks,
        invert_flow=invert_flow,
    )
    _write(out, found.breaths.columns(), file, settings)
    _finish(found.figures, found.warnings, as_json)


def _settings(profile: Path | None, set_: list[str] | None, flags: dict[str, object]) -> Settings:
    given = {key: value for key, value in flags.items() if value is not None}
    return with_values(load_settings(profile, set_ or ()), given)


def _write(out: Path | None, columns: Any, source: Path, settings: Settings) -> None:
    from lab.tables import write_csv

    if out:
        write_csv(out, columns, metadata={"source": str(source), "settings": settings.model_dump()})


def _finish(figures: dict[str, Any], warnings: Iterable[str], as_json: bool) -> None:
    for warning in warnings:
        say(f"Warning: {warning}")
    emit(figures | ({"warnings": list(warnings)} if as_json else {}), as_json)
