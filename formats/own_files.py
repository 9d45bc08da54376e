"""Names a file that ringtrue wrote, for the user who gives it in the place of another kind."""

from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from ringtrue.common.errors import InputError
from ringtrue.formats.containers.opening import open_container
from ringtrue.formats.files import read_head

RESULT = "a result"
EXPORT = "an export of a result"
REFERENCE = "the reference of a stored run"
CALIBRATION_MARK = "calibration_schema"


@contextmanager
def expecting(path: Path, wanted: str, kind: str | None = None) -> Iterator[None]:
    """If reading fails on one of our files that is not of this `kind`, the error says so."""
    try:
        yield
    except InputError:
        found = None
        with suppress(InputError):
            found = kind_of(path)
        if found in (None, kind):
            raise
        raise InputError(f"{path} is {found}; give {wanted}") from None


def kind_of(path: Path) -> str | None:
    if path.is_dir():
        return "the folder of a stored run" if (path / "record.json").exists() else None
    if (container := open_container(path)) is None:
        head = read_head(path, 200)
        if head.lstrip().startswith(b"{") and b'"schema"' in head:
            return "the record of a stored run" if path.name == "record.json" else RESULT
        return EXPORT if b"position_sigma_m,tx_delay_s" in head else None
    with closing(container):
        shapes = container.shapes
    for name in ("picks", "reference"):
        if f"{name}_schema" in shapes:
            return f"the {name} of a stored run"
    # Users may save an export's variables beside their own waveforms.
    is_export = "scale_sigma_ppm" in shapes and all(len(shape) < 3 for shape in shapes.values())
    return EXPORT if is_export else None


def names_in(path: Path) -> set[str]:
    """Of the arrays in a file; none for a folder or for text."""
    if path.is_dir() or (container := open_container(path)) is None:
        return set()
    with closing(container):
        return set(container.shapes)
