"""A generator's waveform memories: the edit memory, which is scratch, and the USER slots."""

import math

import numpy as np
from numpy.typing import ArrayLike

from drivers.errors import SlotsFullError
from drivers.tektronix.generator_models import MAX_POINTS
from drivers.tektronix.generator_outputs import Outputs, memory_name
from dsp.base import Floats

TOP_CODE = 16382


class Memories(Outputs):
    """A stored waveform is replaced only when its slot is named."""

    def store(self, shape: ArrayLike, overwrite_slot: str | None = None) -> str:
        """Keep `shape`, from -1 to 1, in a USER slot, and return the slot's name.

        It takes a slot that holds this shape already, else an empty one, else `overwrite_slot`.
        The edit memory is used on the way, so no channel may be playing it.
        """
        slots = self._model.slots
        if not slots:
            raise self._error(f"is an {self._model.name}, which has no USER slots to store in")
        payload = self._shape_payload(shape)
        if overwrite_slot is not None:
            self._require_choice("slot", overwrite_slot, slots)
        self._require_free_memory("EMEM", *self.channels)
        catalog = self._run("DATA:CATalog?")[0].upper()
        if "EMEM" not in catalog and "USER" not in catalog:  # or every slot would seem empty
            raise self._unreadable(catalog, "DATA:CATalog?")
        for used in slots:
            if used in catalog and self._holds(used, payload):
                return used
        slot = next((slot for slot in slots if slot not in catalog), overwrite_slot)
        if slot is None:
            full = self._error(
                "has a waveform in each of USER1 to USER4, and one slot is needed. Delete one on "
                "its front panel, or name one that may be replaced in generator.overwrite_slot"
            )
            raise SlotsFullError(str(full))
        self._forget_top(slot)
        self._edit("EMEM", payload)
        self._run(f"DATA:COPY {slot},EMEM")
        if not self._holds(slot, payload):
            raise self._error(f"did not keep the waveform in {slot}. Check that it isn't locked")
        return slot

    def _keep(self, channel: int, shape: ArrayLike, overwrite_slot: str | None) -> str:
        """Put `shape` where uploads to the other output leave it alone, and return the place."""
        if self._model.slots:
            return self.store(shape, overwrite_slot)
        memory, payload = self._model.edit_memories[channel], self._shape_payload(shape)
        self._require_free_memory(memory, *self.channels)
        self._edit(memory, payload)
        if not self._holds(memory, payload):
            raise self._error(f"did not keep the waveform in {memory}")
        return memory

    def _waveform(self, samples: ArrayLike) -> Floats:
        values = np.asarray(samples, dtype=float)
        if values.ndim != 1 or not np.isfinite(values).all():
            raise self._error("needs a waveform that is one row of finite values, with no gaps")
        self._require_range("a waveform's length", values.size, 2, MAX_POINTS, "points")
        return values

    def _shape_payload(self, shape: ArrayLike) -> bytes:
        values = self._waveform(shape)
        self._require_range("a shape's peak", float(np.abs(values).max()), 0, 1, "of full scale")
        return dac_codes((values + 1) / 2)

    def _edit(self, memory: str, payload: bytes) -> None:
        self._forget_top(memory)
        if self._model.needs_define:
            self._run(f"DATA:DEFine {memory},{len(payload) // 2}")
        self._link.write_block(f"DATA:DATA {memory},", payload)
        (points,) = self._run(f"DATA:POINts? {memory}")
        self._confirm("the waveform's length", points, len(payload) // 2, 0)

    def _holds(self, place: str, payload: bytes) -> bool:
        """Only an edit memory can be read, so a slot is copied there."""
        memory = "EMEM" if place in self._model.slots else place
        copy = [f"DATA:COPY EMEM,{place}"] if memory != place else []
        (points,) = self._run(*copy, f"DATA:POINts? {memory}")
        if self._number(points) != len(payload) // 2:
            return False
        with self._explaining_silence(f"DATA:DATA? {memory}"):
            if self._link.query_block(f"DATA:DATA? {memory}") != payload:
                return False
        self._tops[memory_name(place)] = 2 * int(np.frombuffer(payload, ">u2").max()) / TOP_CODE - 1
        return True

    def _forget_top(self, place: str) -> None:
        """A live output may be within the limit only because of the shape that is about to go."""
        if self._tops.pop(memory_name(place), None) is not None and self.limit_v != math.inf:
            for channel in filter(self.output, self.channels):
                self._require_change_within_limit(channel)

    def _require_free_memory(self, memory: str, *channels: int) -> None:
        for channel in channels:
            shape, on = self._run(f"SOURce{channel}:FUNCtion?", f"OUTPut{channel}:STATe?")
            if memory_name(shape) == memory_name(memory) and self._flag(on):
                raise self._error(
                    f"is playing the edit memory on channel {channel}. Switch that output off first"
                )


def dac_codes(shares: Floats) -> bytes:
    """Big-endian codes for shares of full scale, clipped because the instrument would wrap them."""
    return bytes(np.rint(shares * TOP_CODE).clip(0, TOP_CODE).astype(">u2").tobytes())
