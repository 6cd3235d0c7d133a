"""Signal averaging, and what a converter's roundoff costs it."""

from dsp.averaging.averager import Averager
from dsp.averaging.response import brainstem_response
from dsp.averaging.results import Average, History
from dsp.averaging.roundoff import predicted_loss_db

__all__ = ["Average", "Averager", "History", "brainstem_response", "predicted_loss_db"]
