"""The interface box's firmware: commands, safety trips and sampling, around the servo."""

import struct

from drivers.sim.ventilators.patient import Patient
from drivers.sim.ventilators.subject import Subject
from drivers.ventilators import assist_frames as wire
from drivers.ventilators.assist_frames import Frame, Kind, Status

RATE_HZ = 250
MAX_RESISTANCE = 20.0
MAX_PRESSURE_CMH2O = 80.0
DEFAULT_LIMIT_CMH2O = 20.0

_NAME = b"Simulated interface box"
_SAMPLES_PER_FRAME = 5
_TIMEOUT_SAMPLES = round(wire.HEARTBEAT_TIMEOUT_S * RATE_HZ)
_SAMPLE = struct.Struct("<hhHHB")


class SimAssistBox:
    """A `Device` that speaks the `assist` protocol. It is switched on at time 0.

    It moves in whole samples, so a seed gives the same bytes however time is cut.
    """

    def __init__(self, subject: Subject, seed: int = 0) -> None:
        self.mode = "A0"
        self.trip = ""
        self.limit_cmh2o = DEFAULT_LIMIT_CMH2O
        self.patient = Patient(subject, seed)
        self.lung, self.servo = self.patient.lung, self.patient.servo
        self._samples = 0
        self._heard_at = 0
        self._unsent: list[bytes] = []
        self._last_command: Frame | None = None
        self._last_reply = b""
        self.connect()

    @property
    def subject(self) -> Subject:
        return self.patient.subject

    def set_subject(self, subject: Subject) -> None:
        self.patient.set_subject(subject)

    def connect(self) -> None:
        self._parser = wire.FrameParser(wire.MAX_COMMAND_PAYLOAD)

    def exchange(self, received: bytes, now_s: float) -> bytes:
        sent = []
        due = int(now_s * RATE_HZ + 1e-6)
        while self._samples < due:
            self._run_one_sample()
            if len(self._unsent) == _SAMPLES_PER_FRAME:
                sent.append(self._sample_frame())
        sent += [self._answer(frame) for frame in self._parser.feed(received)]
        return b"".join(sent)

    def _run_one_sample(self) -> None:
        if self._samples - self._heard_at == _TIMEOUT_SAMPLES:
            self.servo.set_occlusion(0)
            if self.mode != "A0":
                self._set_mode("A0", trip="heartbeat")
        flow, pressure, co2, phase = self.patient.sample(1 / RATE_HZ)
        if pressure > self.limit_cmh2o and self.mode == "assist":
            self._set_mode("A0", trip="pressure")
        self._unsent.append(
            _SAMPLE.pack(
                _convert(flow * wire.FLOW_SCALE, -32767, 32767),
                _convert(pressure * wire.PRESSURE_SCALE, -32767, 32767),
                _convert(co2 * wire.CO2_SCALE, 0, wire.NO_CO2 - 1),
                round(self.servo.resistance * wire.RESISTANCE_SCALE),
                phase,
            )
        )
        self._samples += 1

    def _sample_frame(self) -> bytes:
        header = wire.SAMPLES_HEADER.pack(
            (self._samples - len(self._unsent)) % wire.COUNTER_MODULUS,
            wire.MODES.index(self.mode),
            wire.TRIPS.index(self.trip),
        )
        samples, self._unsent = self._unsent, []
        return Frame(Kind.SAMPLES, header + b"".join(samples)).encode()

    def _answer(self, frame: Frame) -> bytes:
        if frame.kind & 0x80:  # its own output, echoed by the line, is no sign of a host
            return b""
        self._heard_at = self._samples
        if frame.kind == Kind.HEARTBEAT or not frame.payload:
            return b""
        # Obeying a repeat could bring assistance back after a trip.
        if frame != self._last_command or frame.kind == Kind.HELLO:
            self._last_command = frame
            self._last_reply = self._reply(frame).encode()
        return self._last_reply

    def _reply(self, frame: Frame) -> Frame:
        token, arguments = frame.payload[0], frame.payload[1:]
        layout = wire.ARGUMENTS.get(frame.kind)
        if layout is None:
            status = Status.UNKNOWN_COMMAND
        elif len(arguments) != layout.size:
            status = Status.WRONG_LENGTH
        elif frame.kind == Kind.HELLO:
            return self._hello(token)
        else:
            status = self._obey(frame.kind, *layout.unpack(arguments))
        return Frame(Kind.ACK, bytes([token, frame.kind, status]))

    def _hello(self, token: int) -> Frame:
        self._set_mode("A0")
        self.servo.set_occlusion(0)
        self.limit_cmh2o = DEFAULT_LIMIT_CMH2O
        fields = wire.IDENTITY.pack(
            token,
            *wire.VERSION,
            RATE_HZ,
            round(MAX_RESISTANCE * wire.RESISTANCE_SCALE),
            round(MAX_PRESSURE_CMH2O * wire.PRESSURE_SCALE),
        )
        return Frame(Kind.IDENTITY, fields + _NAME)

    def _obey(self, kind: int, value: int, resistance_counts: int = 0) -> Status:
        if kind == Kind.MODE:
            resistance = resistance_counts / wire.RESISTANCE_SCALE
            if value >= len(wire.MODES):
                return Status.OUT_OF_RANGE
            assisting = wire.MODES[value] == "assist"
            if assisting and resistance > MAX_RESISTANCE:
                return Status.OUT_OF_RANGE
            self._set_mode(wire.MODES[value], resistance if assisting else 0.0)
        elif kind == Kind.OCCLUSION:
            self.servo.set_occlusion(value)
        elif 1 <= value / wire.PRESSURE_SCALE <= MAX_PRESSURE_CMH2O:
            self.limit_cmh2o = value / wire.PRESSURE_SCALE
        else:
            return Status.OUT_OF_RANGE
        return Status.DONE

    def _set_mode(self, mode: str, resistance: float = 0.0, trip: str = "") -> None:
        self.mode, self.trip = mode, trip
        self.servo.connected = mode != "control"
        self.servo.resistance = resistance


def _convert(counts: float, low: int, high: int) -> int:
    """Round and saturate, as a converter does."""
    return low if counts < low else high if counts > high else round(counts)
