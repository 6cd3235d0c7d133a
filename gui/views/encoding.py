"""The time-encoded link: input and reconstruction, their difference, and E over time."""

from gui.plots import draw
from gui.views.base import View, shown
from lab.experiments.encoding import Encoding


class EncodingView(View):
    name = "encoding"
    title = "Time encoding"

    def build(self) -> None:
        signal = self.plots.add(0, "Time in the capture (s)", "Signal (V)", span=2)
        error = self.plots.add(1, "Time in the capture (s)", "Error (µV)")
        trend = self.plots.add_scrolling(1, "E (dB re 1 V²)", column=1)
        trend.vb.setLimits(minYRange=10)
        self.input = signal.curve("orange", "Input, fitted")
        self.output = signal.curve("blue", "Reconstruction", dashed=True)
        self.error = error.curve("purple")
        self.trend = trend.curve("blue", symbol="o")
        self.add_panel("Figures", self.readout)
        self.add_settings("Encoder", "encoding.")
        self.add_settings("Signal", "signal.")

    def refresh(self) -> None:
        super().refresh()
        experiment, timeline = self.context.session.experiments[self.name], self.context.timeline
        assert isinstance(experiment, Encoding)
        draw(self.trend, *experiment.trend.between(timeline.start_s - 2, timeline.end_s + 2))
        figures = experiment.summary()
        self.readout.put({"SNR": shown(figures["snr_db"], "{:.1f} dB")})
        if not self.is_new(traces := experiment.traces):
            return
        if traces is None:
            for curve in (self.input, self.output, self.error):
                draw(curve)
            return
        draw(self.input, traces.time_s, traces.input_v)
        draw(self.output, traces.time_s, traces.output_v)
        draw(self.error, traces.time_s, traces.error_v * 1e6)
