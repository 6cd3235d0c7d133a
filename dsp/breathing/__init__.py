"""The assistance ratio and breath-by-breath analysis, for recordings and for live samples."""

from dsp.breathing.analysis import analyse_breaths
from dsp.breathing.ratio import assistance_ratio
from dsp.breathing.results import Breaths, summarise_breaths
from dsp.breathing.stream import BreathStream

__all__ = ["BreathStream", "Breaths", "analyse_breaths", "assistance_ratio", "summarise_breaths"]
