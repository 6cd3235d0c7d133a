"""Shows a data file's channels, and analyses it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path

from PyQt6.QtWidgets import QComboBox, QTabWidget, QWidget
from pyqtgraph import siFormat

from config import Settings
from dsp.envelope import Pyramid
from gui.app_window import AppWindow
from gui.controls.widgets import Text, button, column, row, side_panel
from gui.files.analyses import ANALYSES, Outcome, chosen_samples
from gui.files.panel import AnalysisPanel
from gui.plotting.long_trace import Trace, show_trace
from gui.plotting.plots import Plots
from gui.theme import TRACES
from gui.views.laws import LawsPage
from gui.workspace import Workspace
from lab.offline import Offline
from lab.readers import Channel, DataFile, read_file

_MOST_PLOTS = 4


@dataclass(frozen=True, eq=False)
class LoadedFile:
    file: DataFile
    traces: list[Trace]


def load_file(path: Path, settings: Settings, first: int = 0) -> LoadedFile:
    """The slow part of opening a file, for a job's thread."""
    file = read_file(path, rate_hz=settings.signal.rate_hz)
    return LoadedFile(file, _traces(file, first))


class FileWindow(AppWindow):
    def __init__(self, loaded: LoadedFile, settings: Settings, workspace: Workspace) -> None:
        self.file = file = loaded.file
        session = Offline(settings)
        session.apply(dict.fromkeys(("signal.channel", "signal.duration_s", "assist.mode")))
        session.apply({"signal.start_s": 0, "signal.source": str(file.path)})
        super().__init__(session, workspace, ())
        context, theme = self.context, workspace.theme
        self.setWindowTitle(f"{file.path.name} – physiobench")
        self.add_action("File", "Close", self.close, "Ctrl+Q")
        self.plots, self.result_plots = Plots(theme), Plots(theme)
        self.pages, analyses = QTabWidget(), QTabWidget()
        self.pages.addTab(self.plots, "Channels")
        self.pages.addTab(self.result_plots, "Result")
        self.pages.setTabEnabled(1, False)
        self.laws = LawsPage(context, lambda: chosen_samples(file, session.settings))
        self.pages.addTab(self.laws, "Compare laws")
        self.channels = QComboBox()
        self.channels.addItems(map(_label, file.channels))
        self.channels.currentIndexChanged.connect(self._choose_channel)
        self.panels = {
            title: AnalysisPanel(context, analysis, lambda: self.file, self._show_outcome)
            for title, analysis in ANALYSES.items()
        }
        for title, panel in self.panels.items():
            analyses.addTab(panel, title)
        self.analyses = analyses
        first = file.channels[0]
        rate = f" at {siFormat(1 / first.dt_s, 6, 'S/s')}" if first.dt_s else ""
        count = f"{len(file.channels)} channel{'s' * (len(file.channels) > 1)}"
        about = f"{file.format}: {count}, {first.samples:,} samples{rate}"
        self.play_button = button("Play on the bench", self._play_channel)
        side = column(
            Text(theme, about, wrap=True),
            Text(theme, "\n".join(file.warnings), "orange", wrap=True),
            row(self.channels, self.play_button),
            analyses,
            margin=6,
        )
        body = QWidget()
        body.setLayout(column(self.banner, row(self.pages, side_panel(side, 56)), margin=4))
        self.setCentralWidget(body)
        self._plot(self.plots, loaded.traces)
        self.fit_screen(1200, 680)

    def refresh(self) -> None:
        super().refresh()
        self.play_button.setVisible(self.workspace.bench is not None)
        for panel in self.panels.values():
            panel.refresh()
        self.laws.refresh()

    def _choose_channel(self, index: int) -> None:
        self.context.apply({"signal.channel": self.file.channels[index].name})
        if len(self.file.channels) > _MOST_PLOTS:
            self.context.jobs.start(
                "Reading",
                lambda job: _traces(self.file, index),
                lambda traces: self._plot(self.plots, traces),
            )

    def _play_channel(self) -> None:
        signal = self.context.session.settings.signal
        bench = self.workspace.bench
        if bench and bench.apply({f"signal.{name}": value for name, value in signal}):
            self.banner.tell("✔ This channel is now the bench's signal.")

    def _show_outcome(self, outcome: Outcome) -> None:
        self.banner.dismiss()
        self._plot(self.result_plots, outcome.traces, timed=True)
        self.pages.setTabEnabled(1, True)
        self.pages.setCurrentIndex(1)

    def _plot(self, plots: Plots, traces: Sequence[Trace], timed: bool = False) -> None:
        plots.empty()
        first = self.file.channels[0]
        timed = timed or first.dt_s is not None or first.time_s is not None
        for index, (trace, colour) in enumerate(zip(traces, cycle(TRACES))):
            last = trace is traces[-1]
            plot = plots.add(index, ("Time (s)" if timed else "Sample") * last, trace.label)
            show_trace(plot, trace, colour)
            if index:
                plot.setXLink(plots.plots[0])


def _label(channel: Channel) -> str:
    return f"{channel.name} ({channel.unit or 'no unit'})"


def _traces(file: DataFile, first: int) -> list[Trace]:
    return [
        Trace(_label(c), Pyramid(c.read, c.samples), c.t0_s, c.dt_s or 1.0, c.time_s)
        for c in file.channels[first : first + _MOST_PLOTS]
    ]
