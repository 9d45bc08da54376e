"""The small delay-and-sum beamformer of `correct --report`, for the other examples."""

from ringtrue.calibration.correcting.beamformer import delay_and_sum

__all__ = ["delay_and_sum"]
