"""A Fluke 1502A and a Keysight 34461A."""

from ringtrue.drivers.emulators.bench import Bench
from ringtrue.drivers.emulators.scpi import Parser, ScpiDevice, choice


def _in_unit(celsius: float, unit: str) -> float:
    return {
        "C": celsius,
        "F": 1.8 * celsius + 32,
        "K": celsius + 273.15,
        "O": 100 + 0.39 * celsius,
    }[unit]


class FlukeEmulator:
    """Starts at its most awkward: echo on, CR alone, periodic readings, Fahrenheit."""

    def __init__(self, bench: Bench) -> None:
        self.bench = bench
        self.modes = {"DU": "F", "LF": "OF", "SA": "1", "U": "F"}

    def respond(self, line: str) -> bytes | None:
        replies = [line] if self.modes["DU"] == "F" else []
        name, _, value = line.upper().partition("=")
        if value and name in self.modes:
            self.modes[name] = value
        elif name == "T":
            replies.append(self._reading())
        elif name == "*IDN?":
            replies.append("HART,1502A,EMULATED,1.11")
        return self._lines(replies)

    def unasked(self) -> bytes | None:
        """Called about once a second."""
        return self._lines([self._reading()] if self.modes["SA"] != "0" else [])

    def _reading(self) -> str:
        unit = self.modes["U"]
        return f"t: {_in_unit(self.bench.read_water_c(), unit):8.3f} {unit}"

    def _lines(self, replies: list[str]) -> bytes | None:
        end = "\r\n" if self.modes["LF"] == "ON" else "\r"
        return "".join(reply + end for reply in replies).encode() or None


class MultimeterEmulator(ScpiDevice):
    """Has a four-wire platinum probe. Asked for any other kind, it reads an overload."""

    identity = "Keysight Technologies,34461A,EMULATED,A.03.01"

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self.setting(
            "unit", "UNIT:TEMPerature", "F", Parser(lambda text: choice("C", "F", "K")(text[:1]))
        )
        self.on("MEASure:TEMPerature?", lambda text, _: self._measure(text))

    def _measure(self, probe: str) -> str:
        fitted = probe.upper().replace(" ", "").startswith("FRTD,85")
        return f"{_in_unit(self.bench.read_water_c(), self.get('unit')) if fitted else 9.9e37:+.8E}"
