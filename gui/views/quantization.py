"""The converter: the captured ECG, and the error that quantizing it adds."""

from gui.plots import draw
from gui.views.base import View, shown
from lab.experiments.quantization import Quantization


class QuantizationView(View):
    name = "quantization"
    title = "Quantization"

    def build(self) -> None:
        signal = self.plots.add(0, "Time in the period (s)", "Captured signal (V)")
        error = self.plots.add(1, "Time in the period (s)", "Error (% FS)")
        error.setXLink(signal)
        self.signal, self.error = signal.curve("blue"), error.curve("purple")
        self._limit = error.band(0, 0, "green")
        self.add_panel("Figures", self.readout)
        self.add_settings("Converter", "quantization.")

    def refresh(self) -> None:
        super().refresh()
        experiment = self.context.session.experiments[self.name]
        assert isinstance(experiment, Quantization)
        limit = self.context.session.settings.quantization.requirement_pct
        self._limit.setRegion((-limit, limit))
        figures = experiment.summary()
        self.readout.put(
            {
                "RMS error": shown(figures["rms_pct_fs"], "{:.3g} % FS"),
                "Peak error": shown(figures["peak_pct_fs"], "{:.3g} % FS"),
                "Requirement": f"{limit:g} % FS",
            }
        )
        if self.is_new(traces := experiment.traces) and traces:
            draw(self.signal, traces.time_s, traces.signal_v)
            draw(self.error, traces.time_s, traces.error_pct_fs)
