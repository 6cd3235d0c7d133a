"""A simulated ventilator, and the subject who breathes through it."""

from drivers.sim.ventilators.box import SimAssistBox
from drivers.sim.ventilators.subject import Subject

__all__ = ["SimAssistBox", "Subject"]
