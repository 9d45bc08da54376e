"""Says what a scan of a shape that is not read seems to be, and how to convert it."""

import re
from pathlib import Path

from ringtrue.common.errors import InputError
from ringtrue.common.wording import shape_text
from ringtrue.formats.clock import has_time_axis
from ringtrue.formats.containers.container import Container
from ringtrue.formats.files import read_head

_LEAST_SAMPLES = 64
_LEAST_ELEMENTS = 8
_MOST_CONTROL_BYTES = 0.02  # of text; samples have about one in ten


def not_a_container(path: Path) -> InputError:
    head = read_head(path, 4096)
    is_utf_16 = head.startswith((b"\xff\xfe", b"\xfe\xff"))
    control = sum(byte < 9 or 13 < byte < 32 for byte in head)
    if is_utf_16 or head.startswith(b"PK") or control < _MOST_CONTROL_BYTES * len(head):
        return InputError(
            f"{path}: not a MAT, HDF5, NPZ or NPY file; for a matrix use `ringtrue solve`"
        )
    return InputError(
        f"{path}: this seems to be {path.stat().st_size:,} bytes of binary samples with no header, "
        "so their type and shape are not known. Convert it in Python, as in numpy.save('scan.npy', "
        "numpy.fromfile(name, 'int16').reshape(shots, receivers, -1)), and give --axes "
        "tx,rx,sample and --sample-rate"
    )


def refuse_stride(container: Container) -> None:
    if any(re.match(r"shots\W.*observed", name) for name in container.shapes):
        raise InputError(
            f"{container.path}: this is a Stride acquisitions file; load it in Stride, and save "
            "each shot's observed.data as tx0.npy, tx1.npy and so on, in one folder"
        )


def refuse_flat(container: Container, names: list[str]) -> None:
    """Of these arrays, one with two axes is a matrix of times, or else traces side by side."""
    shapes = {name: container.shapes[name] for name in names}
    flat = [name for name, s in shapes.items() if len(s) == 2 and min(s) >= _LEAST_ELEMENTS]
    if not flat:
        return
    name = max(flat, key=lambda each: shapes[each][0] * shapes[each][1])
    shape, as_matrix = shapes[name], "for a matrix use `ringtrue solve`"
    timed = [has_time_axis(container, name, size) for size in shape]
    if not any(timed) and (shape[0] == shape[1] or max(shape) < _LEAST_SAMPLES):
        raise InputError(f"{container.path}: it holds no waveforms; {as_matrix}")
    if not any(timed):
        raise InputError(
            f"{container.path}: {name} is {shape_text(shape)}. If it holds shots end to end, "
            f"reshape it to three axes and name them with --axes; {as_matrix}"
        )
    samples = shape[timed.index(True)]
    # MATLAB's first axis runs fastest, and numpy's last.
    sides = ["rx", "tx"] if container.is_matlab else ["tx", "rx"]
    axes = ["sample", *sides] if timed[0] else [*sides, "sample"]
    sizes = {"sample": str(samples), "tx": "shots", "rx": "[]" if container.is_matlab else "-1"}
    listed = ", ".join(sizes[axis] for axis in axes)
    how = f"reshape({name}, {listed})" if container.is_matlab else f"{name}.reshape({listed})"
    raise InputError(
        f"{container.path}: {name} seems to hold {shape[0] * shape[1] // samples} traces of "
        f"{samples} samples, with all shots side by side. If each shot's receivers stand together, "
        f"save {how} in its place, and give --axes {','.join(axes)}"
    )
