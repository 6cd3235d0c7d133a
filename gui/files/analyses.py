"""What can be done with a data file in the window: the same analyses as the file commands."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from config import Settings
from gui.long_trace import Trace
from lab.breath_files import analyse_file
from lab.decoding import decode_file
from lab.readers import DataFile
from lab.tables import Columns


@dataclass(frozen=True, eq=False)
class Outcome:
    figures: Mapping[str, Any]
    warnings: Sequence[str]
    traces: Sequence[Trace]
    columns: Columns | Callable[[], Any]  # the CSV, or what makes it


@dataclass(frozen=True)
class Analysis:
    """`run` gets the user's answers to `questions`, and to whatever it found ambiguous."""

    keys: tuple[str, ...]
    run: Callable[[DataFile, Settings, dict[str, Any]], Outcome]
    questions: Mapping[str, tuple[str, ...]] = field(default_factory=dict)


def _breaths(file: DataFile, settings: Settings, answers: dict[str, Any]) -> Outcome:
    found = analyse_file(file, settings, **answers)
    time_s = found.t0_s + np.arange(len(found.flow_l_s), dtype=float) / found.rate_hz
    traces = [Trace.of("Flow (L/s)", time_s, found.flow_l_s)]
    if found.pressure_cmh2o is not None:
        traces.append(Trace.of("Pressure (cmH2O)", time_s, found.pressure_cmh2o))
    traces.append(Trace.of("VTi (L)", found.breaths.start_s, found.breaths.vti_l))
    return Outcome(found.figures, found.warnings, traces, found.breaths.columns())


def _decode(file: DataFile, settings: Settings, answers: dict[str, Any]) -> Outcome:
    reference = Path(answers["reference"]) if answers.get("reference") else None
    found = decode_file(file.path, answers["kind"], settings, reference)
    traces = [Trace.of("Reconstruction (V)", found.time_s, found.signal_v)]
    if found.fit:
        traces.append(Trace.of("Error (µV)", found.time_s, found.fit.error_v * 1e6))
    columns = {"time_s": found.time_s, "signal_v": found.signal_v}
    return Outcome(found.figures, found.warnings, traces, columns)


_SEGMENT = ("signal.start_s", "signal.duration_s")
# A question with no choices asks for a file.
ANALYSES = {
    "Breaths": Analysis(("assist.resistance", *_SEGMENT), _breaths),
    "Decode": Analysis(
        tuple(f"encoding.{key}" for key in ("method", "bandwidth_hz", "b", "clock_hz", "repair")),
        _decode,
        {"kind": ("pulses", "square", "times"), "reference": ()},
    ),
}
