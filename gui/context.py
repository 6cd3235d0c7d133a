"""What every part of one window shares."""

from collections.abc import Mapping
from dataclasses import dataclass

from config import SettingError
from gui.jobs import Jobs
from gui.theme import Theme
from gui.timeline import Timeline
from lab.session import Session


@dataclass(frozen=True)
class Context:
    session: Session
    theme: Theme
    timeline: Timeline
    jobs: Jobs

    def apply(self, changes: Mapping[str, object]) -> bool:
        """Change settings, or show why not."""
        try:
            self.session.apply(changes)
        except SettingError as error:
            self.session.report("warning", "settings", str(error))
            return False
        return True
