"""Every setting, with its default, limits and help. Forms and `--set` are built from this."""

from typing import Any, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from config.notations import (
    MODE_RESISTANCE,
    parse_calibration,
    parse_columns,
    parse_faults,
    parse_steps,
)

SIM = "sim"


def _field(default: Any, title: str, text: str, *, unset: str = "", **limits: Any) -> Any:
    """`unset` is the word that stands for None, in forms and in `--set`."""
    return Field(
        default, title=title, description=text, json_schema_extra={"unset": unset}, **limits
    )


def _address(title: str, example: str) -> Any:
    return _field(SIM, title, f"`sim`, or an address such as {example}", min_length=1)


def _timeout() -> Any:
    return _field(3.0, "Timeout (s)", "How long to wait for an answer", ge=0.1, le=60)


def _channel(default: int, title: str, node: str) -> Any:
    return _field(default, title, f"The scope channel wired to {node}", ge=1, le=8)


def _calibration(name: str, unit: str) -> Any:
    text = f"For `text`: two points, each READING=VALUE, with the value in {unit}"
    return _field("0=0 1=1", f"{name} calibration", text)


class _Section(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, str_strip_whitespace=True
    )


class RunSettings(_Section):
    experiments: str = _field(
        "encoding assist quantization",
        "Experiments",
        "What the window starts with, and what `run` runs when none is named",
        min_length=1,
    )


class GeneratorSettings(_Section):
    resource: str = _address("Generator", "TCPIP::192.0.2.10::INSTR")
    timeout_s: float = _timeout()
    load_ohms: float | None = _field(
        None, "Load (Ω)", "The load on the outputs", unset="high-z", ge=1, le=10_000
    )
    max_output_v: float = _field(
        2.5, "Output limit (V)", "No output is set to pass this, in either direction", gt=0, le=10
    )
    overwrite_slot: Literal["USER1", "USER2", "USER3", "USER4"] | None = _field(
        None,
        "Slot to overwrite",
        "The stored waveform that may be replaced when a free slot is needed and there is none",
        unset="none",
    )


class ScopeSettings(_Section):
    resource: str = _address("Scope", "TCPIP::192.0.2.11::INSTR")
    timeout_s: float = _timeout()
    acquisition: Literal["hires", "sample"] = _field(
        "hires", "Acquisition", "`hires` averages within each sample; `sample` keeps the ADC's bits"
    )
    sample_rate_hz: float = _field(
        250e3, "Sample rate (S/s)", "The scope takes its nearest rate", ge=5e4, le=5e6
    )
    capture_s: float = _field(0.6, "Capture (s)", "The length of each capture", ge=0.1, le=10)
    signal_channel: int = _channel(1, "Signal channel", "generator output 1")
    link_channel: int = _channel(2, "Link channel", "the demodulator output")
    probe_channel: int = _channel(3, "Probe channel", "the node named in encoding.probe")
    receiver_channel: int = _channel(4, "Receiver channel", "the receiver's input")


class VentilatorSettings(_Section):
    port: str = _address("Ventilator", "COM3, /dev/ttyUSB0 or socket://host:port")
    protocol: Literal["assist", "servo-i", "pb840", "text"] = _field(
        "assist", "Protocol", "What the device speaks. Only `assist` can be commanded"
    )
    baud: int | None = _field(
        None, "Baud rate", "Unset, it is the protocol's own", unset="auto", ge=300, le=4_000_000
    )
    columns: str = _field(
        "flow pressure",
        "Columns",
        "For `text`, each number on a line: flow, pressure, co2, counter, time_s, time_ms, "
        "time_us, or - to skip it",
    )
    rate_hz: float = _field(100.0, "Line rate (Hz)", "For `text`: lines a second", ge=10, le=2000)
    flow_calibration: str = _calibration("Flow", "L/s")
    pressure_calibration: str = _calibration("Pressure", "cmH2O")
    co2_calibration: str = _calibration("CO2", "mmHg")

    @field_validator("columns")
    @classmethod
    def _columns(cls, text: str) -> str:
        return " ".join(parse_columns(text))

    @field_validator("flow_calibration", "pressure_calibration", "co2_calibration")
    @classmethod
    def _two_points(cls, text: str) -> str:
        parse_calibration(text)
        return text


class SignalSettings(_Section):
    source: str = _field(
        "bundled", "Source", "`bundled` (MIT-BIH record 208), `tones`, or a file", min_length=1
    )
    channel: str | None = _field(
        None, "Channel", "A file's channel, by name or number from 1", unset="first"
    )
    rate_hz: float | None = _field(
        None, "File's rate (Hz)", "The sample rate of a file that has no times", unset="auto", gt=0
    )
    tones_hz: str = _field(
        "50",
        "Tones (Hz)",
        "For `tones`: frequencies with spaces between, each moved to the nearest harmonic",
        pattern=r"^\d+(\.\d*)?( +\d+(\.\d*)?)*$",
    )
    start_s: float = _field(0.0, "Start (s)", "Where in the source the segment starts", ge=0)
    duration_s: float | None = _field(
        None,
        "Length (s)",
        "The segment's length. Unset, it is 2.5 s on the bench and all of a file",
        unset="auto",
        gt=0,
    )
    peak_v: float = _field(0.3, "Peak c (V)", "The largest magnitude played", ge=0.05, le=5)


class EncodingSettings(_Section):
    bandwidth_hz: float = _field(300.0, "Bandwidth (Hz)", "The signal's band limit", ge=1, le=1e6)
    b: float = _field(0.6, "b (V)", "The Schmitt trigger's output level", gt=0, le=100)
    delta: float = _field(0.17, "δ (V)", "The Schmitt trigger's threshold", ge=1e-3, le=10)
    kappa_s: float = _field(1e-3, "κ (s)", "The integrator's time constant", ge=1e-5, le=1)
    clock_hz: float | None = _field(
        None,
        "Clock (Hz)",
        "The counter that times the pulses. Unset, it is 1 GHz on the bench and none in `decode`",
        unset="auto",
        ge=1e3,
        le=1e15,
    )
    method: Literal["fast", "block", "stitching", "stitching-insensitive"] = _field(
        "fast", "Decoder", "`block` and `stitching` need the right δ and κ; the others don't"
    )
    repair: bool = _field(True, "Repair pulses", "Put back lost pulses, and take out spurious ones")
    low_level_v: float | None = _field(
        None, "Lower level (V)", "The comparator's; used if both levels are set", unset="auto"
    )
    high_level_v: float | None = _field(
        None, "Upper level (V)", "The comparator's; used if both levels are set", unset="auto"
    )
    probe: Literal["u", "y", "z", "s", "m", "d"] | None = _field(
        None,
        "Probe on node",
        "u: input. y: integrator. z: Schmitt trigger. s: pulses. m: modulator. d: demodulator",
        unset="none",
    )
    calibrate: bool = _field(
        False, "Measure the floor", "Also capture the generator directly, for the set-up's floor"
    )

    @property
    def bench_clock_hz(self) -> float:
        return self.clock_hz or 1e9


class AssistSettings(_Section):
    mode: Literal["control", "A0", "A1", "A2", "custom"] | None = _field(
        None,
        "Mode",
        "control: disconnected. A0: no assistance. A1: 1.5 and A2: 3.0 cmH2O/(L/s). "
        "Unset, it is A1 on the simulator and A0 elsewhere",
        unset="auto",
    )
    resistance: float | None = _field(
        None,
        "Resistance (cmH2O/(L/s))",
        "The assistance in mode `custom`, and what a file's or a monitor's ratio is judged against",
        unset="none",
        ge=0,
        le=50,
    )
    occlusion: bool = _field(
        False, "Occlude for P0.1", "Keep the valve shut for an inspiration's first 100 ms"
    )
    occlusion_every: int = _field(
        2, "Occlude every (breaths)", "1 occludes every breath", ge=1, le=100
    )
    max_resistance: float = _field(
        6.0, "Resistance limit (cmH2O/(L/s))", "No more assistance can be set", ge=0, le=20
    )
    max_pressure_cmh2o: float = _field(
        30.0, "Pressure limit (cmH2O)", "Above it the box drops to A0", ge=1, le=80
    )
    apnoea_s: float = _field(
        15.0, "Apnoea alarm (s)", "The longest time with no breath", ge=2, le=120
    )


class ProtocolSettings(_Section):
    steps: str = _field(
        "control 20W 300s; A0 20W 300s; control 80W 300s; A0 80W 300s",
        "Steps",
        "Each is a mode or a resistance, a load and a duration, as in `A1 20W 300s; 2.5 80W 5min`",
    )
    shuffle: bool = _field(False, "Random order", "Run the steps in a seeded random order")
    steady_s: float = _field(
        60.0, "Steady state (s)", "How much of a step's end is read; at most half of it", ge=5
    )

    @field_validator("steps")
    @classmethod
    def _steps(cls, text: str) -> str:
        parse_steps(text)
        return text


class QuantizationSettings(_Section):
    bits: int = _field(8, "Bits", "The converter's word length", ge=1, le=24)
    law: Literal["mu", "uniform", "mid-tread", "a", "lloyd-max"] = _field(
        "mu", "Law", "How the levels are spaced. `uniform` is mid-rise"
    )
    mu: float = _field(15.0, "μ", "The μ-law's compression", gt=0, le=1e5)
    a: float = _field(87.6, "A", "The A-law's compression", ge=1, le=1e5)
    remove_baseline: bool = _field(
        True, "Remove baseline", "Apply a zero-phase second-order 0.5 Hz high-pass first"
    )
    full_scale: float | None = _field(
        None,
        "Range ±X",
        "In the signal's unit. Unset, it is the signal's largest magnitude",
        unset="auto",
        gt=0,
    )
    requirement_pct: float = _field(
        0.05, "Requirement (% FS)", "The largest error allowed, in % of 2X", gt=0, le=100
    )
    judge: Literal["rms", "peak"] = _field("rms", "Judge by", "The error that must meet it")


class AveragingSettings(_Section):
    bits: int = _field(4, "Bits", "The converter's word length, sign included", ge=1, le=24)
    range_sigmas: float = _field(
        4.0, "Range A (σ)", "The converter covers ±A times the noise's RMS", ge=0.5, le=100
    )
    allowed_loss_db: float = _field(
        0.1, "Allowed loss (dB)", "What the recommended converter may cost", gt=0, le=10
    )
    reject_sigmas: float = _field(
        6.0,
        "Reject above (σ)",
        "An epoch that strays this far from the others is an artefact. 0 keeps every epoch",
        ge=0,
        le=1000,
    )
    before_s: float | None = _field(
        None, "Epoch before (s)", "Of a file's epoch, before its trigger", unset="auto", ge=0, le=60
    )
    after_s: float | None = _field(
        None, "Epoch after (s)", "Of a file's epoch, from its trigger", unset="auto", gt=0, le=60
    )
    added_noise: float = _field(
        0.0, "Added noise (RMS)", "Seeded noise to add to a file, in the signal's unit", ge=0
    )
    response_db: float = _field(
        -15.0, "Response (dB)", "The made response's power against the noise's", ge=-30, le=0
    )
    artefacts: bool = _field(True, "Play artefacts", "Spoil one made epoch in twenty")


class ManualSettings(_Section):
    output: int = _field(1, "Output", "The generator output to set", ge=1, le=2)
    shape: Literal["sine", "square", "pulse", "ramp", "noise", "dc", "signal"] = _field(
        "sine", "Shape", "`signal` plays the segment that the signal settings choose, as it is"
    )
    frequency_hz: float = _field(
        1000.0, "Frequency (Hz)", "Also how often a signal with no times repeats", gt=0, le=250e6
    )
    amplitude_vpp: float = _field(0.5, "Amplitude (Vpp)", "Across the load", gt=0, le=20)
    offset_v: float = _field(0.0, "Offset (V)", "Across the load", ge=-10, le=10)
    noise_pct: float = _field(0.0, "Added noise (%)", "Of the amplitude", ge=0, le=50)
    channels: str = _field(
        "1", "Channels", "The scope channels to capture", pattern=r"^[1-8]( +[1-8])*$"
    )
    range_v: float | None = _field(
        None, "Range (V)", "Across the screen, centred on 0 V", unset="auto", ge=0.01, le=100
    )
    rate_hz: float = _field(1e6, "Rate (S/s)", "The scope takes its nearest", ge=1, le=2e10)
    capture_s: float = _field(0.01, "Length (s)", "Of each capture", gt=0, le=1000)
    acquisition: Literal["sample", "hires"] = _field(
        "sample", "Acquisition", "`hires` averages within each sample"
    )
    trigger: Literal["AUX", "CH1", "CH2", "CH3", "CH4"] | None = _field(
        None, "Trigger", "The source of the edge that starts a capture", unset="none"
    )
    level_v: float = _field(0.0, "Trigger level (V)", "The edge's level", ge=-100, le=100)
    rising: bool = _field(True, "Rising edge", "Otherwise the falling one")


class SimSettings(_Section):
    # The other settings here describe the link.
    SUBJECT: ClassVar[tuple[str, ...]] = (
        *("work_w", "lungs", "resistance", "compliance_l_cmh2o", "tubing_m"),
        *("breath_held", "panel_resistance"),
    )

    work_w: float = _field(20.0, "Work load (W)", "The simulated subject's load", ge=0, le=150)
    lungs: Literal["normal", "obstructive", "restrictive"] = _field(
        "normal", "Lungs", "A preset of resistance and compliance"
    )
    resistance: float | None = _field(
        None, "Resistance (cmH2O/(L/s))", "The subject's airways", unset="preset", ge=0.5, le=50
    )
    compliance_l_cmh2o: float | None = _field(
        None, "Compliance (L/cmH2O)", "Lungs and chest together", unset="preset", ge=0.01, le=0.5
    )
    tubing_m: float = _field(0.5, "Tubing (m)", "From the valve to the mouth", ge=0, le=5)
    breath_held: bool = _field(False, "Hold the breath", "The subject makes no effort")
    panel_resistance: float = _field(
        1.5,
        "Front panel (cmH2O/(L/s))",
        "The assistance set on a simulated ventilator that can only be monitored",
        ge=0,
        le=6,
    )
    generator_model: Literal["AFG3252", "AFG3021B", "AFG31252"] = _field(
        "AFG3252", "Simulated generator", "The model that the simulator is"
    )
    scope_model: Literal["DPO7104", "DPO5104", "MDO3024", "DPO2024B", "MSO54", "TDS2024B"] = _field(
        "DPO7104", "Simulated scope", "The model that the simulator is"
    )
    faults: str = _field(
        "none", "Simulated faults", "Field faults to switch on: `none`, `all`, or numbers 1 to 14"
    )
    noise_db: float | None = _field(
        None,
        "Noise (dB)",
        "Broadband noise from generator output 2, against the modulator's power at the receiver",
        unset="off",
        ge=-20,
        le=16,
    )
    crosstalk_hz: float | None = _field(
        None,
        "Neighbour's carrier (Hz)",
        "An idle sensor from generator output 2, as strong as ours at the receiver",
        unset="off",
        ge=2e4,
        le=5e6,
    )
    noise_bandwidth_hz: float = _field(
        240e6, "Noise bandwidth (Hz)", "Of the simulated generator's noise", ge=1e6, le=1e9
    )
    contact: Literal["tight", "loose", "open"] = _field(
        "tight", "Skin contact", "`loose` weakens the signal and makes it vary; `open` cuts it"
    )
    sensors: int = _field(
        1, "Sensors", "How many share the skin. Only the first has an input", ge=1, le=3
    )
    selected_sensor: int = _field(
        1, "Selected sensor", "The one whose carrier the receiver is tuned to", ge=1, le=3
    )
    tolerance_pct: float = _field(
        0.0, "Part tolerance (%)", "How far b, δ and κ may be from their settings", ge=0, le=20
    )
    offset_v: float = _field(0.0, "Input offset (V)", "Added to the encoder's input", ge=-1, le=1)
    gain_error_pct: float = _field(0.0, "Gain error (%)", "Of the encoder's input", ge=-50, le=50)
    delay_s: float = _field(0.0, "Delay (s)", "Of the encoder's Schmitt trigger", ge=0, le=5e-5)

    @field_validator("faults")
    @classmethod
    def _faults(cls, text: str) -> str:
        parse_faults(text)
        return text


class Settings(_Section):
    """All settings. Frozen: `with_values` gives a changed copy."""

    run: RunSettings = RunSettings()
    generator: GeneratorSettings = GeneratorSettings()
    scope: ScopeSettings = ScopeSettings()
    ventilator: VentilatorSettings = VentilatorSettings()
    signal: SignalSettings = SignalSettings()
    encoding: EncodingSettings = EncodingSettings()
    assist: AssistSettings = AssistSettings()
    protocol: ProtocolSettings = ProtocolSettings()
    quantization: QuantizationSettings = QuantizationSettings()
    averaging: AveragingSettings = AveragingSettings()
    manual: ManualSettings = ManualSettings()
    sim: SimSettings = SimSettings()

    @property
    def addresses(self) -> dict[str, str]:
        return {
            "generator": self.generator.resource,
            "scope": self.scope.resource,
            "ventilator": self.ventilator.port,
        }

    def connection(self, instrument: str) -> object:
        """What an instrument must be connected again for, when it changes."""
        section = getattr(self, instrument)
        return section if instrument == "ventilator" else (section.resource, section.timeout_s)

    @property
    def commandable(self) -> bool:
        return self.ventilator.protocol == "assist"

    @property
    def assist_mode(self) -> str:
        return self.assist.mode or ("A1" if self.ventilator.port == SIM else "A0")

    @property
    def assistance(self) -> float:
        """The resistance that the mode asks of the ventilator, in cmH2O/(L/s)."""
        if not self.commandable:
            return 0.0
        return MODE_RESISTANCE.get(self.assist_mode, self.assist.resistance or 0.0)

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if self.assist_mode == "custom" and self.assist.resistance is None:
            raise ValueError(
                "assist.mode = custom needs assist.resistance, "
                f"from 0 to {self.assist.max_resistance:g} cmH2O/(L/s)"
            )
        if self.assistance > self.assist.max_resistance:
            key = "assist.resistance" if self.assist_mode == "custom" else "assist.mode"
            raise ValueError(
                f"{key} asks for {self.assistance:g} cmH2O/(L/s); allowed is 0 to "
                f"{self.assist.max_resistance:g}, the value of assist.max_resistance"
            )
        if self.scope.signal_channel == self.scope.link_channel:
            raise ValueError("scope.signal_channel and scope.link_channel must differ")
        return self
