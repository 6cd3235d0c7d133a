"""Ventilator drivers, chosen by the name of their protocol."""

from collections.abc import Callable

from drivers.errors import InstrumentError
from drivers.serial_port import SerialPort
from drivers.ventilators.assist import AssistBox
from drivers.ventilators.base import Mode, Phase, Ventilator, VentilatorBlock

__all__ = ["PROTOCOLS", "Mode", "Phase", "Ventilator", "VentilatorBlock", "open_ventilator"]

# Each protocol's driver and its usual baud rate.
PROTOCOLS: dict[str, tuple[Callable[..., Ventilator], int]] = {
    "assist": (AssistBox, 115200),
}


def open_ventilator(
    protocol: str,
    port: str,
    *,
    baud: int | None = None,
    cancelled: Callable[[], bool] = lambda: False,
    traffic: Callable[[str, str], None] | None = None,
) -> Ventilator:
    """Connect to the ventilator on `port`: a device name, or `socket://host:port`.

    Waits for a reply end once `cancelled()` is true. `traffic(direction, text)` hears of each
    command (`>`) and reply (`<`), but not of samples and heartbeats.
    """
    if protocol not in PROTOCOLS:
        raise InstrumentError(
            f"There is no ventilator protocol {protocol!r}. Choose from: {', '.join(PROTOCOLS)}."
        )
    driver, usual_baud = PROTOCOLS[protocol]
    link = SerialPort("ventilator", port, usual_baud if baud is None else baud)
    try:
        return driver(link, cancelled=cancelled, traffic=traffic)
    except BaseException:
        link.close()
        raise
