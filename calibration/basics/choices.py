"""The record of each choice between two models, so that a result can be explained afterwards."""

from dataclasses import dataclass

import numpy as np

# Numerical guards.
_LARGEST = 1e12  # a message cannot hold an infinite number


@dataclass(frozen=True)
class Choice:
    """A hypothesis, the statistic that tested it, and the outcome.

    Passing the threshold is needed for a hypothesis to be adopted, but is not always enough.
    """

    hypothesis: str
    statistic: str
    value: float
    threshold: float
    adopted: bool

    def __post_init__(self) -> None:
        value = np.clip(np.nan_to_num(self.value), -_LARGEST, _LARGEST)
        object.__setattr__(self, "value", float(value))
        object.__setattr__(self, "threshold", float(self.threshold))
        object.__setattr__(self, "adopted", bool(self.adopted))

    @classmethod
    def if_over(cls, hypothesis: str, statistic: str, value: float, threshold: float) -> "Choice":
        return cls(hypothesis, statistic, value, threshold, value > threshold)

    @classmethod
    def if_under(cls, hypothesis: str, statistic: str, value: float, threshold: float) -> "Choice":
        return cls(hypothesis, statistic, value, threshold, value < threshold)


class Choices(list[Choice]):
    """In the order in which they were made."""

    def adopts(self, choice: Choice) -> bool:
        """Record a choice, and return its outcome."""
        self.append(choice)
        return choice.adopted
