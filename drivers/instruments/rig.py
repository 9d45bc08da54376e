"""A Scanner composed of bench instruments: the order of a shot, recovery, and the safe state."""

import logging
import time
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from ringtrue.calibration.basics.checkpoint import on_checkpoint, pause
from ringtrue.calibration.basics.numerics import Array
from ringtrue.calibration.picking.shot import Shot
from ringtrue.config.rig import RigSettings
from ringtrue.drivers.instruments.averaging import Average
from ringtrue.drivers.instruments.digitizer import Record
from ringtrue.drivers.instruments.link import InstrumentError
from ringtrue.drivers.instruments.parts import build_parts
from ringtrue.drivers.instruments.router import ChannelMap, Router
from ringtrue.drivers.scanner import HardwareError, Ring

Value = TypeVar("Value")

log = logging.getLogger(__name__)
_SAFE_TRIES = 3
_SAFE_TIMEOUT_S = 1.0


class InstrumentScanner:
    def __init__(self, settings: RigSettings) -> None:
        self._settings = settings
        self._parts = build_parts(settings)
        self._map = ChannelMap(settings.switch)
        self._router = Router(self._parts.switch, self._map, settings.switch.settle_s)
        self._identities: dict[str, str] = {}
        self._connected: set[str] = set()
        self._ready = False
        self._failures_in_a_row = {"shot": 0, "reading": 0}
        self._sampling: tuple[float, int] | None = None
        self._read_at_s = -np.inf

    def open(self) -> Ring:
        self._with_retries(self._set_up)
        if self._parts.thermometer is not None:
            self._with_retries(self._read_thermometer)
        wiring = self._map.layout()
        return Ring(len(wiring), None, self._settings.simulated, dict(self._identities), wiring)

    def fire(self, transmitter: int, receivers: Array) -> Shot:
        records: dict[int, Record] = {}
        for group in self._map.groups(transmitter, receivers.tolist()):
            records |= self._or_missing("shot", partial(self._record, transmitter, group)) or {}
        temperature_c, probe = None, self._settings.thermometer
        if probe is not None and time.monotonic() - self._read_at_s >= probe.interval_s:
            temperature_c = self._or_missing("reading", self._read_thermometer)
            self._read_at_s = time.monotonic()
        heard = sorted(records)
        interval_s, samples = self._sampling or (1.0, 0)
        return Shot(
            transmitter,
            np.array(heard, int),
            np.array([records[each].volts for each in heard]).reshape(len(heard), samples),
            interval_s,
            np.array([records[each].start_s for each in heard]),
            temperature_c,
            np.array([records[each].clipped for each in heard], bool),
        )

    def close(self) -> None:
        """Output off, then relays open. Neither a cancellation nor the other's failure stops it."""
        self._ready = False
        failures = []
        with on_checkpoint(None):
            for role, action in (
                ("generator", self._parts.generator.output_off),
                ("switch", self._router.open_all),
            ):
                if failure := self._insist(role, action):
                    failures.append(failure)
        for link in self._parts.links.values():
            link.close()
        self._connected.clear()
        if failures:
            raise HardwareError(f"the rig may not be safe: {'; '.join(failures)}")

    def _insist(self, role: str, action: Callable[[], None]) -> str | None:
        """Try hard but briefly, and return the last failure if the action never worked."""
        link = self._parts.links[role]
        usual_s, link.timeout_s = link.timeout_s, min(link.timeout_s, _SAFE_TIMEOUT_S)
        failure = None
        for _ in range(_SAFE_TRIES):
            try:
                self._connect(role)
                action()
            except InstrumentError as error:
                self._connected.discard(role)
                failure = str(error)
            else:
                failure = None
                break
        link.timeout_s = usual_s
        return failure

    def _connect(self, role: str) -> None:
        if role not in self._connected:
            self._identities[role] = self._parts.connect(role)
            self._connected.add(role)

    def _set_up(self) -> None:
        """From any state to ready. The output is off before a relay moves, and goes on last."""
        if self._ready:
            return
        parts = self._parts
        self._connect("generator")
        parts.generator.output_off()
        self._connect("switch")
        self._router.open_all()
        self._connect("digitizer")
        parts.digitizer.configure(list(self._map.receive))
        parts.generator.configure()
        parts.generator.output_on()
        self._ready = True

    def _record(self, transmitter: int, group: dict[int, int]) -> dict[int, Record]:
        self._set_up()
        self._router.route(transmitter, group)
        digitizer = self._parts.digitizer
        averages: dict[int, Average] = {}
        for _ in range(self._settings.averages):
            digitizer.arm()
            self._parts.generator.fire()
            digitizer.wait_for_capture()
            for channel, element in group.items():
                record = self._checked(digitizer.read(channel))
                if element in averages:
                    averages[element].add(record)
                else:
                    averages[element] = Average(record)
            digitizer.check_errors()
        return {element: average.result() for element, average in averages.items()}

    def _checked(self, record: Record) -> Record:
        """A record that covers the configured window, sampled like those before it."""
        link, wanted = self._parts.digitizer.link, self._settings.digitizer
        end_s = record.start_s + record.interval_s * len(record.volts)
        slack_s = 0.03 * wanted.duration_s
        if (
            record.start_s > wanted.start_s + slack_s
            or end_s < wanted.start_s + wanted.duration_s - slack_s
        ):
            raise InstrumentError(
                link,
                f"its record, {record.start_s:.3g} to {end_s:.3g} s, misses the configured window",
            )
        if record.interval_s * self._settings.generator.frequency_hz > 1 / 3:
            raise InstrumentError(link, "it takes under 3 samples a cycle; raise digitizer.points")
        sampling = (record.interval_s, len(record.volts))
        if sampling != (self._sampling or sampling):
            raise InstrumentError(link, "its time base changed during the run")
        self._sampling = sampling
        return record

    def _read_thermometer(self) -> float:
        assert self._parts.thermometer is not None
        self._connect("thermometer")
        return self._parts.thermometer.read_c()

    def _with_retries(self, action: Callable[[], Value]) -> Value:
        retries_left = self._settings.retries
        while True:
            try:
                return action()
            except InstrumentError as error:
                role = next(role for role, link in self._parts.links.items() if link is error.link)
                error.link.close()
                self._connected.discard(role)
                self._ready &= role == "thermometer"
                if not retries_left:
                    raise
                log.warning("%s; trying again", error)
            retries_left -= 1
            pause(self._settings.retry_pause_s)

    def _or_missing(self, kind: str, action: Callable[[], Value]) -> Value | None:
        """One failure is a gap in the data. Several in a row mean that the rig is down."""
        try:
            value = self._with_retries(action)
        except InstrumentError as error:
            self._failures_in_a_row[kind] += 1
            if self._failures_in_a_row[kind] >= self._settings.max_failures_in_a_row:
                raise
            log.warning("%s; this %s is left out", error, kind)
            return None
        self._failures_in_a_row[kind] = 0
        return value
