"""The sample rate and the start that a file states beside its waveforms."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ringtrue.calibration.basics.numerics import Array
from ringtrue.common.errors import InputError
from ringtrue.formats.containers.container import Container
from ringtrue.formats.tables.units import SECONDS

# In lower case, with no underscores, and with no unit at the end. The most trusted come first.
_AXES = ("time", "t", "times", "timeaxis", "timevector", "taxis")
_INTERVALS = ("dt", "tinterval", "interval", "sampleinterval", "samplinginterval", "xincrement")
_RATES = ("fs", "samplingfrequency", "samplerate", "samplingrate", "acqsamplingfrequency")
_STARTS = ("initialtime", "initialtimes", "tstart", "starttime", "start", "t0", "xorigin")
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6}
_LEAST_RATE_HZ = 1e3  # a smaller number is in MHz
_LATEST_START_S = 0.1  # sound is 150 m away by then, so a larger number is a date


@dataclass(frozen=True)
class Clock:
    """None where it is not known."""

    interval_s: float | None = None
    start_s: Array | float | None = None  # one time, or one for each shot
    problem: str = ""  # why a time axis gives no interval
    small_rate: float | None = None  # one that no ultrasound has in Hz, and so is in MHz

    @property
    def notes(self) -> list[str]:
        if self.small_rate is None:
            return []
        return [f"the file gives its sample rate as {self.small_rate:g}, which was taken as MHz"]

    def under(self, rate_hz: float | None, start_s: float | None, place: object) -> "Clock":
        """With the user's word over the file's."""
        if self.small_rate and not rate_hz:
            return replace(
                self,
                interval_s=1e-6 / self.small_rate,
                start_s=self.start_s if start_s is None else start_s,
            )
        clock = replace(self, small_rate=None)
        if rate_hz and self.interval_s and self.start_s is not None:
            # The file's unit may be anything, so its start counts in samples.
            clock = replace(clock, start_s=self.start_s / self.interval_s / rate_hz)
        if not rate_hz and (self.problem or not self.interval_s):
            lack = self.problem or "it states no sample rate, as time, dt or fs would"
            raise InputError(f"{place}: {lack}; give --sample-rate in Hz")
        clock = replace(clock, interval_s=1 / rate_hz) if rate_hz else clock
        return clock if start_s is None else replace(clock, start_s=start_s)


def clock_of_axis(time: Array, factor: float = 1.0, slack: float = 0.05) -> Clock:
    """It may stray from a line by `slack` of a step. Beyond that, it gives only the start."""
    time, index = factor * time.astype(float), np.arange(len(time))
    if not np.isfinite(time).all() or not time[-1] > time[0]:
        return Clock(problem="its time does not rise in even steps")
    interval, first = map(float, np.polyfit(index, time, 1))
    if np.abs(time - first - interval * index).max() < slack * interval:
        return Clock(interval, first)
    steps = np.diff(time)
    if steps.min() > 0:  # a gap, not rounding
        interval, first = float(np.median(steps)), float(time[0])
    return Clock(interval, first, "its time does not rise in even steps")


def is_time_axis(column: Array) -> bool:
    """It rises all the way, as no signal does, and keeps near to a straight line."""
    if len(column) < 3 or not (np.isfinite(column).all() and np.all(np.diff(column) >= 0)):
        return False
    even = np.linspace(column[0], column[-1], len(column))
    return bool(np.abs(column - even).max() < max(0.05 * np.ptp(column), 0.6 * (even[1] - even[0])))


def clock_of_column(time: Array, factor: float | None) -> Clock:
    """Of a text table, whose times may be rounded to within a step, and may have no unit."""
    clock = clock_of_axis(time, factor or 1.0, slack=0.6)
    if factor is None and _step(clock) > 1 / _LEAST_RATE_HZ:
        return replace(clock, problem=f"its samples would be {_step(clock):.3g} s apart")
    return clock


def has_time_axis(container: Container, beside: str, samples: int) -> bool:
    names = names_like(container, beside, _AXES)
    return any(math.prod(container.shapes.get(name, [0])) == samples for name, _ in names)


def stated_clock(container: Container, beside: str, samples: int, shots: int = 1) -> Clock:
    """From the arrays and attributes nearest to the one that is named `beside`."""
    clock = _from_an_axis(container, beside, samples, shots)
    if clock is not None and (clock.problem or np.any(np.abs(_start(clock)) > _step(clock) / 20)):
        return clock
    if clock is None:
        interval, rate = _first(container, beside, _INTERVALS), _first(container, beside, _RATES)
        clock = Clock()
        if interval is not None and interval[0] > 0:
            clock = Clock(float(interval[0]))
        elif rate is not None and rate[0] >= _LEAST_RATE_HZ:
            clock = Clock(1 / float(rate[0]))
        elif rate is not None and rate[0] > 0:
            clock = Clock(small_rate=float(rate[0]))
    start = _first(container, beside, _STARTS, shots)
    if start is None or not np.all(np.abs(start) < max(_LATEST_START_S, 1e6 * _step(clock))):
        return clock
    return replace(clock, start_s=start if len(start) > 1 else float(start[0]))


def _start(clock: Clock) -> Array | float:
    return 0.0 if clock.start_s is None else clock.start_s


def _step(clock: Clock) -> float:
    return clock.interval_s or 0.0


def _from_an_axis(container: Container, beside: str, samples: int, shots: int) -> Clock | None:
    for name, factor in names_like(container, beside, _AXES):
        sizes = [size for size in container.shapes.get(name, ()) if size > 1]
        if sizes == [samples]:
            return clock_of_axis(container.read(name).ravel(), factor)
        if sorted(sizes) == sorted([shots, samples]) and shots != samples:
            rows = container.read(name).squeeze()
            clocks = [clock_of_axis(row, factor) for row in (rows if sizes[0] == shots else rows.T)]
            steps = np.array(list(map(_step, clocks)))
            if any(each.problem for each in clocks) or np.ptp(steps) * samples > steps[0] / 20:
                raise InputError(f"{container.path}: the rows of {name} do not rise in one step")
            return Clock(float(steps.mean()), np.array(list(map(_start, clocks))))
    if (count := math.prod(container.shapes.get("time", [0]))) > 1:
        mismatch = f"time has {count} entries but the traces have {samples} samples"
        return Clock(problem=f"{mismatch} (check --axes)")
    return None


def _first(
    container: Container, beside: str, words: tuple[str, ...], shots: int = 1
) -> Array | None:
    """One number, or one for each shot."""
    for name, factor in names_like(container, beside, words):
        if name in container.attributes:
            return factor * np.array([container.attributes[name]])
        if math.prod(container.shapes[name]) in (1, shots):
            return factor * container.read(name).astype(float).ravel()
    return None


def names_like(
    container: Container, beside: str, words: tuple[str, ...]
) -> list[tuple[str, float]]:
    """The names that end in one of these words, nearest first, each with its unit's factor."""
    units, home, found = _HERTZ if words is _RATES else SECONDS, beside.split("."), []
    for name in (*container.shapes, *container.attributes):
        *group, last = name.split(".")
        stem, _, unit = last.lower().rpartition("_")
        word = (stem if unit in units else stem + unit).replace("_", "")
        if word in words and name != beside:
            shared = sum(group[: k + 1] == home[: k + 1] for k in range(len(group)))
            rank = (-shared, len(group), words.index(word))
            found.append((rank, name, units.get(unit, 1.0)))
    return [(name, factor) for _, name, factor in sorted(found)]
