"""The error for anything that the user can put right."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A file, array, setting or option cannot be used. The message names the cause and place."""


class OtherArrayError(InputError):
    """A scan is of another array than its calibration, or the array was rewired since."""


class StartupError(RuntimeError):
    """The daemon cannot take what it needs."""


@contextmanager
def blaming(place: object) -> Iterator[None]:
    """Puts the name of a file before an InputError from code that does not know it."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def error_text(error: BaseException) -> str:
    """Its message as valid UTF-8, whatever a third party's exception holds."""
    try:
        return str(error).encode(errors="backslashreplace").decode()[:2000]
    except BaseException:
        return "(its message cannot be read)"
