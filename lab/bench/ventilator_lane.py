"""Keeps the ventilator in the chosen mode, and puts its samples on the bench's clock."""

import math
from typing import TYPE_CHECKING

from config import Settings
from drivers.errors import LinkError
from drivers.ventilators import Ventilator, VentilatorBlock
from lab.bench.lane import Lane
from lab.blocks import Breathing

if TYPE_CHECKING:
    from lab.bench.bench import Bench

_SILENCE_S = 1.2
_TRIPS = {
    "heartbeat": "The box lost the heartbeat.",
    "pressure": "The pressure passed assist.max_pressure_cmh2o.",
}


class VentilatorLane(Lane):
    instrument = "ventilator"

    def __init__(self, bench: "Bench") -> None:
        super().__init__(bench)
        self._station = bench.rack.ventilator
        self._connection = 0
        self._commanded: object = None
        self._origin_s: float | None = None  # the bench time of sample 0
        self._end_s = -math.inf
        self._heard_s = 0.0

    def rest(self) -> None:
        self._station.release()

    def step(self, settings: Settings) -> None:
        station, now_s = self._station, self.bench.now
        station.require()
        if station.connections != self._connection:
            self._connection, self._heard_s = station.connections, now_s()
            self._commanded = self._origin_s = None
            settings = self.bench.settings  # a lost link has just ended any assistance
        wanted = settings.assist, settings.assist_mode
        if wanted != self._commanded:
            station.call(lambda ventilator: _command(ventilator, settings))
            self._commanded = wanted
        blocks = station.call(lambda ventilator: ventilator.read())
        if blocks:
            self._heard_s = now_s()
            self._deliver(blocks, settings)
        elif now_s() - self._heard_s > _SILENCE_S:
            cause = (
                f"The ventilator on {settings.ventilator.port} has sent no samples for "
                f"{_SILENCE_S:g} s. Check its cable and power."
            )
            station.drop(cause)
            raise LinkError(cause)
        self.sleep(self.bench.clock.step_s)

    def _deliver(self, blocks: list[VentilatorBlock], settings: Settings) -> None:
        if self._origin_s is None:
            last = blocks[-1]
            sent_s = (last.first + len(last.flow_l_s)) / last.rate_hz
            self._origin_s = max(self.bench.now() - sent_s, self._end_s + 0.1)
        for samples in blocks:
            block = Breathing(self._origin_s + samples.first / samples.rate_hz, samples)
            if samples.lost:
                text = f"{samples.lost} samples were lost before {block.time_s:.3f} s."
                self.bench.report("gap", self.instrument, text)
            self.feed(block, settings)
            self._end_s = block.end_s
        if blocks[-1].trip:
            self.bench.end_assistance(_TRIPS[blocks[-1].trip])
            self._commanded = None


def _command(ventilator: Ventilator, settings: Settings) -> None:
    if not ventilator.controllable:
        return
    chosen, mode = settings.assist, settings.assist_mode
    ventilator.set_pressure_limit(chosen.max_pressure_cmh2o)
    ventilator.set_occlusion(chosen.occlusion_every if chosen.occlusion else 0)
    if settings.assistance:
        ventilator.set_mode("assist", settings.assistance)
    else:
        ventilator.set_mode("control" if mode == "control" else "A0")
