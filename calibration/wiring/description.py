"""Says how channels are wired, as a technician would."""

import numpy as np

from ringtrue.calibration.basics.numerics import Array

_MAX_PHRASES = 6


def describe(elements: Array, names: list[str]) -> str:
    """From the (N,) element that is on each channel."""

    def span(first: int, last: int) -> str:
        return names[first] if first == last else f"{names[first]}–{names[last]}"

    runs, reversed_runs, phrases = _runs(elements), [], []
    for first, last in runs:
        start, end = int(elements[first]), int(elements[last])
        if (start, end) == (last, first):
            reversed_runs.append(span(first, last))
        elif (start, end) not in runs or elements[start] != first:
            on = "is on element" if first == last else "are on elements"
            phrases.append(
                f"channel{'s' * (first != last)} {span(first, last)} {on} {span(start, end)}"
            )
        elif first < start:
            phrases.append(f"channels {span(first, last)} and {span(start, end)} are swapped")
    if reversed_runs:
        *most, final = reversed_runs
        listed = f"{', '.join(most)} and {final} are each" if most else f"{final} are"
        phrases.insert(0, f"channels {listed} reversed")
    more = [f"and {len(phrases) - _MAX_PHRASES} more such runs"] * (len(phrases) > _MAX_PHRASES)
    return "; ".join(phrases[:_MAX_PHRASES] + more)


def _runs(elements: Array) -> list[tuple[int, int]]:
    """The first and last channel of each run of moved ones whose elements count up or down."""
    runs, first, steps = [], 0, np.append(np.diff(elements), 0)
    while first < len(elements):
        last = first
        if elements[first] != first:
            while abs(steps[first]) == 1 and steps[last] == steps[first]:
                last += 1
            is_one_swap = last == first + 1 and (elements[first], elements[last]) == (last, first)
            runs += [(first, first), (last, last)] if is_one_swap else [(first, last)]
        first = last + 1
    return runs
