"""The ventilator: scrolling flow, pressure and assistance ratio, and the last breath's figures."""

from functools import partial

from PyQt6.QtWidgets import QWidget

from gui.plots import draw
from gui.views.base import View, shown
from gui.widgets import button, row
from lab.experiments.assist import Assist

_MODES = {
    "control": "The ventilator is off the inspiratory line",
    "A0": "Connected, with no assistance",
    "A1": "1.5 cmH2O/(L/s)",
    "A2": "3.0 cmH2O/(L/s)",
    "custom": "The resistance entered below",
}
_FIGURES = {
    "Fitted assistance": ("assistance_cmh2o_l_s", "{:.2f} cmH2O/(L/s)"),
    "Rise time": ("rise_ms", "{:.0f} ms"),
    "Inspired volume": ("vti_l", "{:.3f} L"),
    "Rate": ("rate_per_min", "{:.1f} /min"),
    "Ventilation": ("ventilation_l_min", "{:.1f} L/min"),
    "Peak pressure": ("peak_pressure_cmh2o", "{:.2f} cmH2O"),
    "End-tidal CO2": ("petco2_mmhg", "{:.1f} mmHg"),
    "P0.1": ("p01_cmh2o", "{:.2f} cmH2O"),
    "Ventilator's work": ("work_j", "{:.3f} J"),
}


class AssistView(View):
    name = "assist"
    title = "Ventilator"

    def build(self) -> None:
        flow = self.plots.add_scrolling(0, "Flow (L/s)", axis=False)
        pressure = self.plots.add_scrolling(1, "Pm (cmH2O)", axis=False)
        ratio = self.plots.add_scrolling(2, "Ratio (1)")
        ratio.band(0.8, 1.2, "green")
        ratio.setYRange(0.4, 1.6, padding=0)
        self.curves = flow.curve("blue"), pressure.curve("orange"), ratio.curve("green")
        self.modes = {
            mode: button(mode, partial(self._set_mode, mode), tip) for mode, tip in _MODES.items()
        }
        for each in self.modes.values():
            each.setCheckable(True)
            each.setMinimumWidth(30)
        modes = QWidget()
        modes.setLayout(row(*self.modes.values()))
        self.add_panel("Mode", modes)
        self.add_settings("Assistance", "assist.resistance", "assist.occlusion")
        self.add_panel("Last breath", self.readout)
        self.add_settings(
            "Limits", "assist.max_resistance", "assist.max_pressure_cmh2o", "assist.occlusion_every"
        )
        self.add_settings("Simulated subject", "sim.work_w")

    def animate(self) -> None:
        super().animate()
        timeline = self.context.timeline
        time_s, *columns = self._experiment.traces.between(timeline.start_s, timeline.end_s)
        for curve, values in zip(self.curves, columns, strict=False):
            draw(curve, time_s, values)

    def refresh(self) -> None:
        super().refresh()
        for mode, each in self.modes.items():
            each.setChecked(mode == self.context.session.settings.assist_mode)
        breath = self._experiment.last_breath
        self.readout.put({t: shown(breath.get(key), form) for t, (key, form) in _FIGURES.items()})

    @property
    def _experiment(self) -> Assist:
        experiment = self.context.session.experiments[self.name]
        assert isinstance(experiment, Assist)
        return experiment

    def _set_mode(self, mode: str) -> None:
        settings, changes = self.context.session.settings, dict[str, object]()
        if mode == "custom" and settings.assist.resistance is None:
            changes["assist.resistance"] = settings.assistance  # so that nothing jumps
        self.context.apply(changes | {"assist.mode": mode})
        self.refresh()
