"""A window on a session: the headline figures above dockable views."""

from collections.abc import Callable

from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtGui import QAction, QCloseEvent, QKeySequence
from PyQt6.QtWidgets import (
    QDockWidget,
    QLabel,
    QMainWindow,
    QMenu,
    QMenuBar,
    QSizePolicy,
    QStatusBar,
    QTabWidget,
    QToolBar,
    QWidget,
)

from gui.context import Context
from gui.events import Banner, EventList
from gui.jobs import Jobs
from gui.theme import Theme
from gui.tiles import Tile
from gui.timeline import Timeline
from gui.views import VIEWS
from gui.widgets import column, row
from lab.experiments import DEFAULT
from lab.session import Session

_FRAME_MS = 16
_REFRESH_MS = 100


class SessionWindow(QMainWindow):
    """Only timers read the session, so no instrument can hold the window up."""

    def __init__(self, session: Session, theme: Theme) -> None:
        super().__init__()
        self.context = context = Context(session, theme, Timeline(), Jobs(session.report))
        self.tiles = {name: Tile(context, name) for name in session.experiments}
        self.banner, self.events = Banner(theme), EventList()
        self.views = {name: kind(context) for name, kind in VIEWS.items()}
        self.docks: dict[str, QDockWidget] = {}
        self._panels: list[QWidget] = []
        self._seen_events = 0

        self.menu_bar, self.status, self.tools = QMenuBar(), QStatusBar(), QToolBar("Tools")
        self.setMenuBar(self.menu_bar)
        self.setStatusBar(self.status)
        self.addToolBar(self.tools)
        self.tools.setMovable(False)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.NoContextMenu)  # it could hide the tools
        self.menus = {
            title: QMenu(f"&{title}", self) for title in ("File", "Bench", "View", "Help")
        }
        for menu in self.menus.values():
            self.menu_bar.addMenu(menu)
        self.status.addPermanentWidget(context.jobs)
        self.badge = QLabel()
        self.badge.setStyleSheet(
            "background: #f0e442; color: black; font-weight: bold; padding: 4px 10px;"
            "border-radius: 3px; margin: 0 6px"
        )

        self.desk = QMainWindow()
        self.desk.setDockNestingEnabled(True)
        self.desk.setTabPosition(Qt.DockWidgetArea.AllDockWidgetAreas, QTabWidget.TabPosition.North)
        for name, view in self.views.items():
            self.add_dock(name, view.title, view)
        self.add_dock("events", "Events", self.events)
        body = QWidget()
        layout = column(row(*self.tiles.values()), self.banner, self.desk, margin=4)
        layout.setStretch(2, 1)
        body.setLayout(layout)
        self.setCentralWidget(body)

        self.pause = self.add_action("View", "Pause plots", self._toggle_pause, "P")
        self.pause.setCheckable(True)
        context.timeline.paused_changed.connect(self.pause.setChecked)
        self._timers = self._every(_FRAME_MS, self.animate), self._every(_REFRESH_MS, self.refresh)
        self.resize(1340, 700)

    def add_dock(self, name: str, title: str, widget: QWidget) -> None:
        dock = QDockWidget(title)
        dock.setObjectName(name)
        dock.setWidget(widget)
        self.desk.addDockWidget(Qt.DockWidgetArea.TopDockWidgetArea, dock)
        if self.docks:
            first, last = next(iter(self.docks.values())), next(reversed(self.docks.values()))
            self.desk.tabifyDockWidget(last, dock)
            first.raise_()
        self.docks[name] = dock
        self._panels.append(widget)
        self.add_action("View", title, lambda: self.show_view(name), f"Ctrl+{len(self.docks)}")

    def show_view(self, name: str) -> None:
        self.docks[name].show()
        self.docks[name].raise_()
        self.refresh()

    def add_action(self, menu: str, text: str, act: Callable[[], object], key: str = "") -> QAction:
        action = QAction(text, self)
        action.setShortcut(QKeySequence(key))
        action.setToolTip(f"{text.rstrip('…')} ({key})" if key else text)
        action.triggered.connect(lambda: act())
        self.menus[menu].addAction(action)
        return action

    def fill_tools(self, actions: list[QAction], *at_right: QWidget) -> None:
        self.tools.addActions(actions)
        gap = QWidget()
        gap.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        self.tools.addWidget(gap)
        self._badge_place = self.tools.addWidget(self.badge)
        for widget in at_right:
            self.tools.addWidget(widget)

    def animate(self) -> None:
        self.context.timeline.follow(self.context.session.now())
        for view in self.views.values():
            if not view.visibleRegion().isEmpty():
                view.animate()

    def refresh(self) -> None:
        session = self.context.session
        for name, tile in self.tiles.items():
            tile.setVisible(name in DEFAULT or name in session.running)
            if not tile.isHidden():
                tile.refresh()
        for widget in self._panels:
            if not widget.visibleRegion().isEmpty() and hasattr(widget, "refresh"):
                widget.refresh()
        events, self._seen_events = session.events_since(self._seen_events)
        for event in events:
            self.events.add(event)
            self.banner.add(event)
        simulated = session.simulated
        partly = f": {', '.join(simulated)}" if len(simulated) < 3 else ""
        self.badge.setText(f"SIMULATED{partly}")
        if self._badge_place:
            self._badge_place.setVisible(bool(simulated))

    def closeEvent(self, event: QCloseEvent | None) -> None:
        for timer in self._timers:
            timer.stop()
        self.hide()
        self.context.session.close()
        self.context.jobs.cancel_all()
        super().closeEvent(event)

    def _toggle_pause(self) -> None:
        self.context.timeline.set_paused(self.pause.isChecked())

    def _every(self, milliseconds: int, act: Callable[[], None]) -> QTimer:
        timer = QTimer(self)
        timer.setTimerType(Qt.TimerType.PreciseTimer)
        timer.timeout.connect(act)
        timer.start(milliseconds)
        return timer
