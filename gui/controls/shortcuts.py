"""Keeps a window's shortcuts working while a field has the focus."""

from PyQt6.QtCore import QEvent, QObject, Qt
from PyQt6.QtGui import QKeyEvent, QKeySequence
from PyQt6.QtWidgets import QAbstractSpinBox, QApplication


class Shortcuts(QObject):
    """On X11 a text field claims Ctrl+E, Ctrl+K and Ctrl+D, and a number's box claims letters.

    It watches only the focused widget: a filter on the whole application would slow each frame.
    """

    def __init__(self, window: QObject) -> None:
        QObject.__init__(self, window)
        self.keys: list[QKeySequence] = []
        app: object = QApplication.instance()
        if isinstance(app, QApplication):
            app.focusChanged.connect(self._watch)

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if not isinstance(event, QKeyEvent) or event.type() != QEvent.Type.ShortcutOverride:
            return False
        control = bool(event.modifiers() & Qt.KeyboardModifier.ControlModifier)
        typing = not control and not isinstance(watched, QAbstractSpinBox)
        return not typing and QKeySequence(event.keyCombination()) in self.keys

    def _watch(self, _left: QObject | None, focused: QObject | None) -> None:
        if focused:
            focused.installEventFilter(self)  # Qt keeps one entry however often it is installed
