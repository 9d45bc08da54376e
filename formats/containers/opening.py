"""What kind of file is this? Its first bytes say, not its name."""

import struct
from pathlib import Path

from ringtrue.common.errors import InputError
from ringtrue.formats.containers.container import Container, reading
from ringtrue.formats.containers.numpy_files import Npy, Npz
from ringtrue.formats.files import read_head, refuse_foreign
from ringtrue.formats.tables.workbook import is_workbook

_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"


def open_container(path: Path) -> Container | None:
    """None for what may be a table. The libraries load only when their kind is met."""
    head = read_head(path, 520)
    refuse_foreign(path, head)
    if is_workbook(path):
        return None
    with reading(path):
        if head.startswith(b"\x93NUMPY"):
            return Npy(path)
        if head.startswith(b"PK\x03\x04"):
            return Npz(path)
        if _is_hdf5(path):
            from ringtrue.formats.containers.hdf5 import Hdf5

            return Hdf5(path, matlab=head.startswith(b"MATLAB"))
        version_5 = head[126:128] in (b"IM", b"MI") and b"\0" in head[116:128]
        if version_5 or _is_version_4(head):
            from ringtrue.formats.containers.matlab import Mat

            return Mat(path, version_4=not version_5)
    suffix = path.suffix.lower()
    if suffix in (".npy", ".npz", ".h5", ".hdf5") or (suffix == ".mat" and b"\0" in head):
        raise InputError(f"{path}: damaged, or not the {suffix} file that its name says")
    return None


def _is_hdf5(path: Path) -> bool:
    """A user block of 512 bytes, or any doubling of that, may come first."""
    with path.open("rb") as file:
        for place in (0, *(512 << k for k in range(path.stat().st_size.bit_length() - 9))):
            file.seek(place)
            if file.read(len(_HDF5_MAGIC)) == _HDF5_MAGIC:
                return True
    return False


def _is_version_4(head: bytes) -> bool:
    """It has no signature, only a header whose five numbers must make sense."""
    for order, machine in (("<", 0), (">", 1)):
        kind, rows, columns, imaginary, name_length = struct.unpack(
            f"{order}5i", head[:20].ljust(20)
        )
        name = head[20 : 20 + name_length]
        if kind // 100 == 10 * machine and min(rows, columns) >= 0 and imaginary in (0, 1):
            return 1 < name_length < 200 and name.endswith(b"\0") and name[:1].isalpha()
    return False
