"""Says how channels are wired, as a technician would."""

from dataclasses import replace

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.association.wiring import Wiring
from ringtrue.calibration.basics.numerics import IndexArray
from ringtrue.calibration.judging.result import Calibration

# These set the cost or the resolution.
_MAX_PHRASES = 6


def with_wiring(result: Calibration, wiring: Wiring, layout: Layout) -> Calibration:
    """With a note or a reason, if the wiring is not the layout's."""
    if wiring.is_as_drawn:
        return result
    own = np.arange(len(layout))
    tx = np.where(layout.sends, wiring.rows, own)
    rx = own.copy()
    rx[wiring.receiver_of[layout.listens]] = wiring.rows[layout.listens]
    moved = (tx != own) | (rx != own)
    statuses = np.array(result.element_status)
    result = replace(
        result,
        element_status=np.where(moved & (statuses != "dead"), "misplaced", statuses).tolist(),
        tx_channel_element=tx.tolist() if np.any(tx != own) else None,
        rx_channel_element=rx.tolist() if np.any(rx != own) else None,
    )
    if not wiring.is_crossed:
        rows = wiring.rows
        note = (
            f"THE WIRING DIFFERS FROM THE LAYOUT: {describe(rows, layout.names)}. The positions "
            "are those of the channels as they are wired now"
        )
        swaps = [(k, int(rows[k])) for k in own.tolist() if rows[rows[k]] == k < rows[k]]
        return replace(result, warnings=[note, *result.warnings], swapped_cables=swaps)
    sides = [
        f"on the {side} side, {describe(order, layout.names)}"
        for side, order in (("transmit", tx), ("receive", rx))
        if np.any(order != own)
    ]
    reason = (
        f"the two sides are wired in different orders: {'; '.join(sides)}. Correct the cables or "
        "the channel map; the result's tx_channel_element and rx_channel_element hold the whole map"
    )
    return replace(result, reasons=[reason, *result.reasons])


def describe(elements: IndexArray, names: list[str]) -> str:
    """From the (N,) element that is on each channel."""

    def span(first: int, last: int) -> str:
        return names[first] if first == last else f"{names[first]}–{names[last]}"

    runs = _runs(elements)
    reversed_runs = []
    phrases = []
    for first, last in runs:
        start = int(elements[first])
        end = int(elements[last])
        if (start, end) == (last, first):
            reversed_runs.append(span(first, last))
        elif (start, end) not in runs or elements[start] != first:
            if first == last:
                phrases.append(f"channel {names[first]} is on element {span(start, end)}")
            else:
                phrases.append(f"channels {span(first, last)} are on elements {span(start, end)}")
        elif first < start:
            phrases.append(f"channels {span(first, last)} and {span(start, end)} are swapped")
    if reversed_runs:
        *most, final = reversed_runs
        listed = f"{', '.join(most)} and {final} are each" if most else f"{final} are"
        phrases.insert(0, f"channels {listed} reversed")
    if len(phrases) > _MAX_PHRASES:
        phrases[_MAX_PHRASES:] = [f"and {len(phrases) - _MAX_PHRASES} more such runs"]
    return "; ".join(phrases)


def _runs(elements: IndexArray) -> list[tuple[int, int]]:
    """The first and last channel of each run of moved ones whose elements count up or down."""
    runs = []
    first = 0
    steps = np.append(np.diff(elements), 0)
    while first < len(elements):
        last = first
        if elements[first] != first:
            while abs(steps[first]) == 1 and steps[last] == steps[first]:
                last += 1
            is_one_swap = last == first + 1 and (elements[first], elements[last]) == (last, first)
            runs += [(first, first), (last, last)] if is_one_swap else [(first, last)]
        first = last + 1
    return runs
