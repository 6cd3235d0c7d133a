"""Signal averaging, and what a converter's roundoff costs it."""

from dsp.averaging.averager import Averager
from dsp.averaging.results import Average
from dsp.averaging.roundoff import predicted_loss_db

__all__ = ["Average", "Averager", "predicted_loss_db"]
