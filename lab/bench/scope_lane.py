"""Keeps the generator playing and the scope capturing, for the experiments that use them."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from config import Settings
from drivers.errors import InstrumentError, LinkError
from drivers.tektronix import Generator, Scope, Waveform
from drivers.tektronix.scope import CHANNELS
from lab.bench.lane import Lane
from lab.bench.ranging import WIDEST, Range, better_range
from lab.blocks import Capture, Stimulus
from lab.errors import Cancelled
from lab.experiments.base import Request, ScopeExperiment

if TYPE_CHECKING:
    from lab.bench.bench import Bench

_GLANCE_S = 0.04  # a capture this long is enough to choose a range
_GLANCES = 4
_TRIGGER_PATIENCE_S = 3.0


class ScopeLane(Lane):
    instrument = "scope"

    def __init__(self, bench: "Bench") -> None:
        super().__init__(bench)
        self._generator, self._scope = bench.rack.generator, bench.rack.scope
        self._playing: object = None  # what the generator was last set up for
        self._watching: object = None  # and the scope
        self._announced: Stimulus | None = None
        self._ranges: dict[str, Range] = {}
        self._armed: tuple[float, Settings] | None = None

    def rest(self) -> None:
        self._playing = self._watching = self._armed = None
        self._generator.submit(Generator.all_off)

    def restarted(self) -> None:
        self._announced = self._armed = None

    def step(self, settings: Settings) -> None:
        experiments = [each for each in self.active if isinstance(each, ScopeExperiment)]
        requests = [each.request(settings) for each in experiments]
        ranges_v = {node: volts for each in requests for node, volts in each.ranges_v.items()}
        request = replace(requests[0], ranges_v=ranges_v)
        channels = {node: _channel_of(node, settings) for node in ranges_v}
        self._scope.submit(lambda scope: None)  # connects while the signal loads
        stimulus = experiments[0].stimulus(settings)
        self._play(stimulus, settings)
        self._watch(request, channels)

        armed, self._armed = self._armed, None
        # A capture begun under other simulated conditions would be filed under the wrong ones.
        armed_s = armed[0] if armed and armed[1].sim == settings.sim else self._arm()
        waveforms = self._collect(request, channels, armed_s, stimulus.period_s)
        self._require_playing()
        if not self._adjust(request, channels, waveforms):
            self._armed = self._arm(), settings  # the next capture runs while this is analysed
        self.feed(Capture(armed_s, waveforms, tuple(e.name for e in experiments)), settings)

    def _play(self, stimulus: Stimulus, settings: Settings) -> None:
        self._generator.require()
        wanted = stimulus, settings.generator, self._generator.connections
        if wanted != self._playing:
            self._playing = self._watching = self._announced = None
            self._generator.call(lambda generator: _start(generator, stimulus, settings))
            self._playing = wanted
        if self._announced is not stimulus:
            self._announced = stimulus
            self.feed(replace(stimulus, time_s=self.bench.now()), settings)

    def _require_playing(self) -> None:
        """A capture counts only if the generator was there throughout."""
        connections = self._generator.connections
        self._generator.call(Generator.ping)
        if connections != self._generator.connections:
            raise LinkError("The generator was reconnected during the capture.")

    def _watch(self, request: Request, channels: dict[str, int]) -> None:
        self._scope.require()
        wanted = request, channels, self._scope.connections
        if wanted == self._watching:
            return
        self._watching = self._armed = None
        self._ranges = {
            node: Range(volts, 0.0) if volts else WIDEST for node, volts in request.ranges_v.items()
        }
        glance = replace(request, duration_s=_GLANCE_S, triggered=False)
        if None in request.ranges_v.values():
            self._scope.call(lambda scope: self._set_up(scope, glance, channels))
            for _ in range(_GLANCES):
                waveforms = self._collect(glance, channels, self._arm(), 0.0)
                if not self._adjust(glance, channels, waveforms):
                    break
        self._scope.call(lambda scope: self._set_up(scope, request, channels))
        self._watching = wanted

    def _set_ranges(self, scope: Scope, channels: dict[str, int]) -> None:
        for node, channel in channels.items():
            scope.set_channel(channel, *self._ranges[node])

    def _set_up(self, scope: Scope, request: Request, channels: dict[str, int]) -> None:
        self._set_ranges(scope, channels)
        for channel in set(CHANNELS) - set(channels.values()):
            scope.set_channel_off(channel)
        scope.set_acquisition(request.acquisition)
        scope.set_timebase(request.rate_hz, request.duration_s)
        scope.set_trigger("AUX" if request.triggered else None, 1.0)

    def _adjust(
        self, request: Request, channels: dict[str, int], waveforms: dict[str, Waveform]
    ) -> bool:
        """Fit the automatic ranges to these waveforms. Returns whether any changed."""
        changes = {
            node: better
            for node, volts in request.ranges_v.items()
            if volts is None and (better := better_range(waveforms[node], self._ranges[node]))
        }
        if changes:
            self._ranges |= changes
            self._scope.call(lambda scope: self._set_ranges(scope, channels))
        return bool(changes)

    def _arm(self) -> float:
        self._scope.call(Scope.arm)
        return self.bench.now()

    def _collect(
        self, request: Request, channels: dict[str, int], armed_s: float, period_s: float
    ) -> dict[str, Waveform]:
        due_s, clock = armed_s + request.duration_s, self.bench.clock
        while True:
            if self.wanted() != self.active:
                raise Cancelled
            left_s = due_s - clock.now()
            if left_s < 1e-6 and self._scope.call(Scope.done):
                break
            if -left_s > period_s + _TRIGGER_PATIENCE_S:
                self._watching = None
                raise InstrumentError(
                    "The scope did not trigger. Check the cable from the generator's trigger "
                    "output to the scope's AUX input."
                )
            self.sleep(min(left_s, 0.1) if left_s >= 1e-6 else 0.02)
        return self._scope.call(lambda scope: {n: scope.fetch(c) for n, c in channels.items()})


def _channel_of(node: str, settings: Settings) -> int:
    return {"u": settings.scope.signal_channel, "d": settings.scope.link_channel}[node]


def _start(generator: Generator, stimulus: Stimulus, settings: Settings) -> None:
    generator.all_off()
    generator.set_load(1, settings.generator.load_ohms or math.inf)
    generator.upload(stimulus.samples_v, stimulus.period_s)
    generator.set_output(1, True)
