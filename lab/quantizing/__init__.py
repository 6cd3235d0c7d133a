"""Choosing a converter on evidence: its error on a signal of any length, and its design."""

from lab.quantizing.assessment import Assessment, assess, compare
from lab.quantizing.exports import error_table, export_design
from lab.quantizing.recommendation import Recommendation, recommend
from lab.quantizing.samples import Samples, file_samples, samples_of

__all__ = [
    "Assessment",
    "Recommendation",
    "Samples",
    "assess",
    "compare",
    "error_table",
    "export_design",
    "file_samples",
    "recommend",
    "samples_of",
]
