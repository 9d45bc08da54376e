"""What deserves a look, though it leaves the result sound?"""

from collections.abc import Iterator

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.judging.result import Calibration
from ringtrue.common.wording import length_text, list_text

_STATUS_TEXTS = {
    "dead": "dead, so not measured",
    "tx_dead": "not transmitting",
    "rx_dead": "not receiving",
    "weak": "weak or noisy",
    "misplaced": "far from the nominal place",
}


def notes_about(result: Calibration, layout: Layout) -> list[str]:
    notes = [
        f"the cables of elements {layout.names[first]} and {layout.names[second]} are swapped; "
        "positions follow the cables"
        for first, second in result.swapped_cables
    ]
    notes += _about_modules(result, layout)
    # What is true of a whole module has been said once.
    module_status = np.array([*(pose.status for pose in result.modules), "ok"])[layout.module_index]
    for status, text in _STATUS_TEXTS.items():
        alone = (np.array(result.element_status) == status) & (module_status != status)
        if alone.any():
            notes.append(f"{text}: element {layout.named(np.flatnonzero(alone))}")
    if result.reversed_polarity:
        flipped = layout.named(result.reversed_polarity)
        notes.append(f"reversed polarity (harmless here): element {flipped}")
    if layout.plane is not None and not layout.plane.is_exact:
        notes.append(
            "the layout is too nearly flat for its heights to be measured, so they are as drawn"
        )
    return notes


def _about_modules(result: Calibration, layout: Layout) -> Iterator[str]:
    for pose in result.modules:
        if pose.status == "misplaced":
            yield (
                f"module {pose.module} has moved from its nominal place, by "
                f"{length_text(float(np.linalg.norm(pose.shift_m)))} and "
                f"{np.degrees(np.linalg.norm(pose.rotation_rad)):.1f}°"
            )
    if unheard := [pose.module for pose in result.modules if pose.status == "dead"]:
        yield f"no usable pairs, so left at the nominal place: module {list_text(unheard)}"
    stated_m, used_m = layout.module_tolerance_m, result.module_tolerance_m
    if stated_m and used_m and used_m > 1.5 * stated_m:
        yield (
            f"the modules are true only to {length_text(used_m, 2)}, so that was used in place "
            f"of the stated tolerance of {length_text(stated_m, 2)}"
        )
