"""The window on the live bench: run and stop, record, and the state of each instrument."""

import html
from datetime import datetime
from functools import partial
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QAction, QCloseEvent
from PyQt6.QtWidgets import QMainWindow, QMenu

from gui.connections import Connections
from gui.dialogs import ask_folder, ask_open, ask_save, confirm
from gui.files.window import FileWindow, LoadedFile, load_file
from gui.instruments.panel import InstrumentPanel
from gui.instruments.traffic import TrafficLog
from gui.session_window import SessionWindow
from gui.theme import STATES, Theme
from gui.widgets import Text, button
from lab.bench.bench import Bench, rivals
from lab.errors import FileError
from lab.experiments import DEFAULT
from lab.recording import export_csv


class BenchWindow(SessionWindow):
    def __init__(self, bench: Bench, theme: Theme) -> None:
        super().__init__(bench, theme)
        self.bench = bench
        self.setWindowTitle("physiobench")
        self._resume = DEFAULT
        self._recorded: Path | None = None
        self.run_action = self.add_action("Bench", "Stop", self._run_or_stop, "F5")
        self.record_action = self.add_action("Bench", "Record…", self._record_or_stop, "Ctrl+R")
        self.opened: list[QMainWindow] = []
        self.add_action("File", "Open…", self._ask_and_open, "Ctrl+O")
        self.export_action = self.add_action("File", "Export CSV…", self._export, "Ctrl+E")
        connections = self.add_action("Bench", "Connections…", self.edit_connections, "Ctrl+K")
        self.add_action("File", "Quit", self.close, "Ctrl+Q")
        a0 = self.add_action("Bench", "Return to A0", self._unassist, "F12")
        a0.setShortcutContext(Qt.ShortcutContext.ApplicationShortcut)
        self.a0_button = button("Return to A0 (F12)", self._unassist, "End all assistance at once")
        self.a0_button.setStyleSheet(
            "background: #b3261e; color: white; font-weight: bold; padding: 5px 14px"
        )
        self.fill_tools(
            [self.run_action, self.record_action, self.export_action, self.pause, connections],
            self.a0_button,
        )
        self.add_dock("instruments", "Generator and scope", InstrumentPanel(self.context, bench))
        self.add_dock("traffic", "Traffic", TrafficLog(self.context, bench))
        self.cables = self._cable_menu()
        self.instruments = {name: Text(theme) for name in bench.rack.stations}
        self.saved = Text(theme)
        for label in (*self.instruments.values(), self.saved):
            label.setContentsMargins(4, 0, 10, 0)
            self.status.addWidget(label)
        for name, view in self.views.items():
            view.run_box.clicked.connect(partial(self.set_running, name))
        if "ventilator" not in bench.simulated:
            self._unassist()  # whatever a profile says
        bench.start()
        self.refresh()

    def set_running(self, name: str, on: bool) -> None:
        others = [each for each in self.bench.running if each != name]
        if on and (holders := rivals(name, others)):
            held = " and ".join(self.views[each].title for each in holders)
            wanted = self.views[name].title
            question = f"The generator is held by {held}. {wanted} needs another waveform."
            if not confirm(self, question, f"Switch to {wanted}"):
                return
            others = [each for each in self.bench.running if each not in holders]
        self.bench.start([*others, name] if on else others)

    def open_file(self, path: Path) -> None:
        """Show a file in a window of its own. The bench carries on."""
        settings, theme = self.bench.settings, self.context.theme

        def show(loaded: LoadedFile) -> None:
            self.opened.append(FileWindow(loaded, settings, theme, self.context.apply))
            self.opened[-1].show()

        self.context.jobs.start("Opening", lambda job: load_file(path, settings), show)

    def closeEvent(self, event: QCloseEvent | None) -> None:
        super().closeEvent(event)
        for window in self.opened:
            window.close()

    def _ask_and_open(self) -> None:
        if path := ask_open(self, "Open a recording or a data file"):
            self.open_file(path)

    def edit_connections(self) -> Connections:
        dialog = Connections(self.context, self.bench, self)
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.show()  # not modal: the way back to A0 must stay within reach
        return dialog

    def refresh(self) -> None:
        super().refresh()
        for name, station in self.bench.rack.stations.items():
            status = station.status
            self.cables[name].setEnabled(name in self.bench.simulated)
            sign, colour = STATES[status.state]
            self.instruments[name].put(f"{sign} {name.capitalize()}: {status.state}", colour)
            self.instruments[name].setToolTip(f"<p>{html.escape(status.detail or name)}</p>")
        self.run_action.setText("■ Stop" if self.bench.running else "▶ Run")
        recorder = self.bench.recorder
        self.record_action.setText("■ Stop recording" if recorder else "● Record…")
        self.export_action.setEnabled(self._recorded is not None)
        if recorder is None:
            self.saved.put("Not recording", "muted")
        else:
            state = "✖ Recording FAILED" if recorder.fault else "● Recording"
            self.saved.put(
                f"{state}: {recorder.saved_samples:,} samples and {recorder.saved_captures:,} "
                f"captures saved, {recorder.saved_bytes / 1e6:.1f} MB",
                "red",
            )

    def _cable_menu(self) -> dict[str, QAction]:
        """Lets a user of the simulated bench see what a pulled cable does."""
        menu, actions = QMenu("Pull a simulated cable", self), {}
        self.menus["Bench"].addMenu(menu)
        for name in self.bench.rack.stations:
            actions[name] = action = QAction(name.capitalize(), self)
            action.setCheckable(True)
            action.toggled.connect(partial(self._pull_cable, name))
            menu.addAction(action)
        return actions

    def _pull_cable(self, name: str, pulled: bool) -> None:
        rack, state = self.bench.rack, "pulled" if pulled else "plugged"
        self.context.jobs.start("Cable", lambda job: rack.simulator().set_cable(name, state))

    def _unassist(self) -> None:
        self.bench.end_assistance()

    def _run_or_stop(self) -> None:
        if self.bench.running:
            self._resume = self.bench.running
            self.bench.stop()
        else:
            self.bench.start(self._resume)
        self.refresh()

    def _record_or_stop(self) -> None:
        if self.bench.recorder:
            self.bench.stop_recording()
            return
        offered = f"bench-{datetime.now():%Y-%m-%d-%H%M%S}.physio"
        if name := ask_save(self, "Record to", offered):
            try:
                self.bench.record(name, overwrite=True)
                self._recorded = name
            except FileError as error:
                self.bench.report("error", "recording", str(error))

    def _export(self) -> None:
        path = self._recorded
        if path and (folder := ask_folder(self, "Export into")):
            self.context.jobs.start(
                "Export",
                lambda job: export_csv(
                    path, folder, progress=job.progress, cancelled=job.cancelled
                ),
                lambda files: self.bench.report(
                    "info", "export", f"{len(files)} files in {folder}"
                ),
            )
