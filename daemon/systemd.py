"""Readiness, watchdog and logging, the way systemd expects them."""

import logging
import os
import socket
import sys
import time
from contextlib import suppress

_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4, logging.ERROR: 3}


class Notifier:
    """Does nothing outside systemd."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        period = os.environ.get("WATCHDOG_USEC", "")
        for_us = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._feed_every_s = int(period) / 3e6 if period.isdecimal() and for_us else float("inf")
        self._fed_s = time.monotonic()

    def send(self, message: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.sendto(message.encode(), socket.MSG_DONTWAIT, self._address)

    def feed_watchdog(self) -> None:
        if time.monotonic() - self._fed_s >= self._feed_every_s:
            self._fed_s = time.monotonic()
            self.send("WATCHDOG=1")


class _Formatter(logging.Formatter):
    """One line per event. The journal adds the time itself, and reads a priority prefix."""

    def format(self, record: logging.LogRecord) -> str:
        # Notes and instruments' replies must not forge lines or steer a terminal.
        lines = [record.getMessage()]
        if record.exc_info:
            lines += self.formatException(record.exc_info).split("\n")
        lines = ["".join(c if c.isprintable() else " " for c in line) for line in lines]
        if "JOURNAL_STREAM" in os.environ:
            prefix = f"<{_PRIORITIES.get(record.levelno, 2)}>"
        else:
            prefix = f"{self.formatTime(record, '%Y-%m-%d %H:%M:%S')} {record.levelname.lower()}: "
        return "\n".join(prefix + line for line in lines)


class _Handler(logging.Handler):
    """It looks up the stream each time, because a progress bar replaces it to keep itself whole."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError, ValueError):
            sys.stderr.write(f"{self.format(record)}\n")
            sys.stderr.flush()


def start_logging() -> None:
    handler = _Handler()
    handler.setFormatter(_Formatter())
    logger = logging.getLogger("ringtrue")
    logger.handlers, logger.propagate = [handler], False
    logger.setLevel(logging.INFO)
