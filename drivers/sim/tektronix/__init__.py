"""Simulated Tektronix generators and scopes, down to the bytes on the wire."""

from drivers.sim.tektronix.afg import SimGenerator
from drivers.sim.tektronix.scope import SimScope

__all__ = ["SimGenerator", "SimScope"]
