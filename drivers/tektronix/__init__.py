"""Tektronix generators and oscilloscopes. Written from documents; not tried on hardware."""

from drivers.tektronix.generator import Generator, GeneratorState
from drivers.tektronix.scope import Scope
from drivers.tektronix.timebase import Timebase
from drivers.tektronix.waveform import Waveform

__all__ = ["Generator", "GeneratorState", "Scope", "Timebase", "Waveform"]
