"""A view for each experiment, by its name."""

from gui.views.assist import AssistView
from gui.views.averaging import AveragingView
from gui.views.base import View
from gui.views.companding import CompandingView
from gui.views.encoding import EncodingView
from gui.views.quantization import QuantizationView

VIEWS: dict[str, type[View]] = {
    "encoding": EncodingView,
    "assist": AssistView,
    "quantization": QuantizationView,
    "companding": CompandingView,
    "averaging": AveragingView,
}
