"""Follows a running bench in the terminal."""

import sys
import time
from collections.abc import Callable, Iterable

from config import Settings
from lab.bench.bench import Bench, all_simulated, check_experiments
from lab.cli.output import say

_LOUD = ("gap", "warning", "error", "alarm")


def open_bench(
    settings: Settings, experiments: Iterable[str] | None, fast: bool, seed: int
) -> tuple[Bench, tuple[str, ...]]:
    names = check_experiments(experiments or settings.run.experiments.split())
    if fast and not all_simulated(settings, names):
        say("--fast needs every instrument to be `sim`, so this runs in real time.")
        fast = False
    bench = Bench(settings, seed=seed, fast=fast)
    if any(map(bench.is_simulated, names)):
        say(f"SIMULATED: {', '.join(name for name in names if bench.is_simulated(name))}")
    return bench, names


class Monitor:
    def __init__(
        self, bench: Bench, live_to_stdout: bool = False, also: tuple[str, ...] = ()
    ) -> None:
        self._also = also  # sources whose every event is printed
        self._bench = bench
        self._stream = sys.stdout if live_to_stdout else sys.stderr
        self._seen = 0
        self._printed_s = 0.0
        self._failed = False

    def watch(self, seconds: float) -> None:
        """Let the bench run, and print its figures about once a second. Ctrl+C ends it early."""
        try:
            while seconds > 1e-9:
                self._bench.wait(min(seconds, 1.0))
                seconds -= 1.0
                self._print_events()
                self._print_figures()
        except KeyboardInterrupt:
            say("Interrupted.")
            self._failed = True

    def following(self, progress: Callable[[float], None]) -> Callable[[float], None]:
        """`progress`, printing events as it goes."""

        def follow(share: float) -> None:
            self._print_events()
            progress(share)

        return follow

    def _print_events(self) -> None:
        events, self._seen = self._bench.events_since(self._seen)
        for event in events:
            if event.kind in _LOUD or event.source in self._also:
                say(f"{event.kind.capitalize()} ({event.source}): {event.text}")
            self._failed |= event.kind == "alarm" and event.source == "recording"

    def finish(self) -> bool:
        """Print what is left to say, and return whether the run failed."""
        self._print_events()
        bench = self._bench
        lost = any(station.failed for station in bench.rack.stations.values())
        return self._failed or lost or any(bench.experiments[n].failure for n in bench.running)

    def _print_figures(self) -> None:
        if time.monotonic() - self._printed_s < 0.8:
            return
        self._printed_s = time.monotonic()
        parts = [f"{self._bench.now():7.1f} s"]
        for name in self._bench.running:
            experiment, state = self._bench.experiments[name], self._bench.state_of(name)
            value = experiment.reading.value if experiment.reading else None
            shown = state if value is None or state == "stale" else experiment.form.format(value)
            parts.append(f"{experiment.title} {shown}")
        print(" | ".join(parts), file=self._stream, flush=True)
