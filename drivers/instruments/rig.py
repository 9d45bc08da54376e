"""A Scanner composed of bench instruments: the order of a shot, recovery, and the safe state."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TypeVar

import numpy as np

from ringtrue.calibration.basics.checkpoint import on_checkpoint, pause
from ringtrue.calibration.basics.numerics import Array
from ringtrue.calibration.picking.shot import Shot
from ringtrue.config.rig import RigSettings
from ringtrue.drivers.instruments.averaging import Average
from ringtrue.drivers.instruments.digitizer import Record
from ringtrue.drivers.instruments.generator import OverloadError
from ringtrue.drivers.instruments.link import InstrumentError
from ringtrue.drivers.instruments.parts import build_parts
from ringtrue.drivers.instruments.router import ChannelMap, router_for
from ringtrue.drivers.instruments.wiring import check_wiring, slots_used
from ringtrue.drivers.scanner import HardwareError, Ring

Value = TypeVar("Value")

log = logging.getLogger(__name__)
# One silent instrument must not long delay the other, so the first try at safety is brief.
_SAFE_TIMEOUTS_S = (1.0, np.inf, np.inf)
_LATEST_COMMAND_S = 2.0


class InstrumentScanner:
    def __init__(self, settings: RigSettings) -> None:
        self._settings = settings
        self._parts = build_parts(settings)
        self._map = ChannelMap(settings.switch)
        self._router = router_for(self._parts.switch, settings.switch)
        self._identities: dict[str, str] = {}
        self._connected: set[str] = set()
        self._prepared: set[str] = set()
        self._failed_shots = self._overloads = self._failed_readings = 0  # in a row
        self._sampling: tuple[float, int] | None = None
        self._read_at_s = self._in_doubt_until_s = -np.inf
        self._notes: list[str] = []

    def open(self) -> Ring:
        self._notes.clear()
        self._with_retries(self._check_wiring)
        self._with_retries(self._set_up)
        if self._parts.thermometer is not None:
            self._with_retries(self._read_thermometer)
        wiring, identities = self._map.layout(), dict(self._identities)
        return Ring(
            len(wiring), None, self._settings.simulated, identities, wiring, notes=self._notes
        )

    def fire(self, transmitter: int, receivers: Array) -> Shot:
        records = self._records(transmitter, receivers)
        heard = sorted(records)
        interval_s, samples = self._sampling or (1.0, 0)
        return Shot(
            transmitter,
            np.array(heard, int),
            np.array([records[each].volts for each in heard]).reshape(len(heard), samples),
            interval_s,
            np.array([records[each].start_s for each in heard]),
            self._reading_c(transmitter),
            np.array([records[each].clipped for each in heard], bool),
        )

    def close(self) -> None:
        """Output off, then relays open. Neither a cancellation nor the other's failure stops it."""
        self._prepared.clear()
        with on_checkpoint(None):
            failures = self._make_safe()
            if not failures and (doubt_s := self._in_doubt_until_s - time.monotonic()) > 0:
                pause(doubt_s)
                failures = self._make_safe()
        for link in self._parts.links.values():
            link.close()
        self._connected.clear()
        if failures:
            raise HardwareError(f"the rig may not be safe: {'; '.join(failures)}")

    def _make_safe(self) -> list[str]:
        """Returns the last failure of each step that never worked."""
        steps = {"generator": self._parts.generator.output_off, "switch": self._router.open_all}
        failures = {}
        for timeout_s in _SAFE_TIMEOUTS_S:
            for role, step in list(steps.items()):
                link = self._parts.links[role]
                usual_s, link.timeout_s = link.timeout_s, min(link.timeout_s, timeout_s)
                try:
                    self._connect(role)
                    step()
                    del steps[role]
                except InstrumentError as error:
                    self._connected.discard(role)
                    failures[role] = str(error)
                link.timeout_s = usual_s
        return [failures[role] for role in steps]

    @contextmanager
    def _going_live(self) -> Iterator[None]:
        """A command that the instrument took but did not confirm may yet be carried out."""
        try:
            yield
        except BaseException:
            self._in_doubt_until_s = time.monotonic() + _LATEST_COMMAND_S
            raise

    def _connect(self, role: str) -> None:
        if role not in self._connected:
            self._identities[role] = self._parts.connect(role)
            self._connected.add(role)

    def _check_wiring(self) -> None:
        self._connect("generator")
        self._parts.generator.output_off()
        self._connect("switch")
        types = self._parts.switch.module_types(slots_used(self._settings))
        self._notes += check_wiring(self._settings, types)

    def _set_up(self) -> None:
        """From any state to ready. The output is off before a relay moves, and goes on last."""
        parts, prepared = self._parts, self._prepared
        if {"generator", "switch", "digitizer", "output"} <= prepared:
            return
        prepared.discard("output")
        self._connect("generator")
        parts.generator.output_off()
        for role, prepare in (
            ("switch", self._router.open_all),
            ("digitizer", partial(parts.digitizer.configure, list(self._map.receive))),
            ("generator", parts.generator.configure),
        ):
            if role not in prepared:
                self._connect(role)
                prepare()
                prepared.add(role)
        with self._going_live():
            parts.generator.output_on()
        prepared.add("output")

    def _records(self, transmitter: int, receivers: Array) -> dict[int, Record]:
        """One failure is a gap in the data. Several in a row mean that the rig is down."""
        records: dict[int, Record] = {}
        limit = self._settings.max_failures_in_a_row
        for group in self._map.groups(transmitter, receivers.tolist()):
            try:
                by_input = self._with_retries(partial(self._record, transmitter, group))
                records |= {group[channel]: record for channel, record in by_input.items()}
                self._failed_shots = self._overloads = 0
            except OverloadError as error:
                self._overloads += 1
                if self._overloads >= limit:
                    raise
                self._note(f"element {transmitter} was given up, and may be shorted: {error}")
                break
            except InstrumentError as error:
                self._failed_shots += 1
                if self._failed_shots >= limit:
                    raise
                log.warning("%s; this shot is left out", error)
        return records

    def _reading_c(self, transmitter: int) -> float | None:
        """A lost thermometer does not stop the scan. It is tried again, ever less often."""
        probe = self._settings.thermometer
        if probe is None:
            return None
        rest_s = self._failed_readings * 4 * probe.timeout_s
        if time.monotonic() - self._read_at_s < max(probe.interval_s, rest_s):
            return None
        reading_c = None
        try:
            reading_c = self._with_retries(self._read_thermometer, not self._failed_readings)
        except InstrumentError as error:
            if not self._failed_readings:
                self._note(
                    f"the temperature could not be read from element {transmitter} on: {error}"
                )
        self._failed_readings = self._failed_readings + 1 if reading_c is None else 0
        self._read_at_s = time.monotonic()
        return reading_c

    def _note(self, text: str) -> None:
        log.warning("%s", text)
        self._notes.append(text)

    def _record(self, transmitter: int, group: dict[int, int]) -> dict[int, Record]:
        """`group` is the element for each input, and the records are by input too."""
        self._set_up()
        with self._going_live():
            self._router.route(transmitter, group)
        digitizer = self._parts.digitizer
        averages: dict[int, Average] = {}
        for _ in range(self._settings.averages):
            digitizer.arm()
            self._router.confirm()
            self._parts.generator.fire()
            digitizer.wait_for_capture()
            for channel in group:
                record = self._checked(digitizer.read(channel))
                if channel in averages:
                    averages[channel].add(record)
                else:
                    averages[channel] = Average(record)
            digitizer.check_errors()
        return {channel: average.result() for channel, average in averages.items()}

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
        least = 5 if wanted.high_resolution else 3  # that mode passes only 0.44 of the rate
        if record.interval_s * self._settings.generator.frequency_hz > 1 / least:
            raise InstrumentError(
                link, f"it takes under {least} samples a cycle; raise digitizer.points"
            )
        sampling = (record.interval_s, len(record.volts))
        if sampling != (self._sampling or sampling):
            raise InstrumentError(link, "its time base changed during the run")
        self._sampling = sampling
        return record

    def _read_thermometer(self) -> float:
        assert self._parts.thermometer is not None
        self._connect("thermometer")
        return self._parts.thermometer.read_c()

    def _with_retries(self, action: Callable[[], Value], patient: bool = True) -> Value:
        """Each instrument has its own count, since a set-up is some hundred exchanges long."""
        retries_left = dict.fromkeys(self._parts.links, self._settings.retries * patient)
        while True:
            try:
                return action()
            except InstrumentError as error:
                role = next(role for role, link in self._parts.links.items() if link is error.link)
                error.link.close()
                self._connected.discard(role)
                self._prepared.discard(role)
                if not retries_left[role]:
                    raise
                retries_left[role] -= 1
                log.warning("%s; trying again", error)
            pause(self._settings.retry_pause_s)
