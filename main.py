"""The entry point: `python main.py`, and the `physiobench` command."""

import sys
from collections.abc import Sequence
from pathlib import Path

from config import Settings
from lab.cli.app import run_command


def main(arguments: Sequence[str] | None = None) -> int:
    return run_command(arguments, _open_window)


def _open_window(settings: Settings, path: Path | None) -> int:
    from gui.launch import launch  # Qt is loaded only for the window

    return launch(settings, path)


if __name__ == "__main__":
    sys.exit(main())
