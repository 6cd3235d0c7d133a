"""The live bench: threads that own instruments, and lanes that feed experiments."""

from lab.bench.bench import Bench

__all__ = ["Bench"]
