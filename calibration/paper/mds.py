"""Classical multidimensional scaling, and the ring order that it gives from raw ranges."""

import numpy as np

from ringtrue.calibration.basics.numerics import TINY_DOUBLE, Array, FloatArray, Mask

# Tuned on simulated matrices with noise, gaps and outliers.
_SPAN_QUANTILES = (0.07, 0.93)  # a span that wild picks do not widen
_NEAREST_FARNESS = 0.1  # so that a measured pair always counts as further than a missing one

# These set the cost or the resolution.
_FULL_EIGEN_ELEMENTS = 200

# Numerical guards.
_LEAST_FARNESS = 1e-9


def classical_mds(squared_m2: FloatArray, dimensions: int = 2) -> Array:
    """(N, dimensions) positions from a complete matrix of squared distances."""
    gram = -0.25 * (squared_m2 + squared_m2.T)
    gram -= gram.mean(0)
    gram -= gram.mean(1, keepdims=True)
    values, vectors = _leading(gram, dimensions)
    return vectors * np.sqrt(np.maximum(values, 0))


def spectral_angles(range_m: FloatArray, measured: Mask) -> Array:
    """A rough angle round the ring for each element, whatever the numbering and the delay.

    Far pairs are long and measured, near ones short or missing. That pattern depends only on the
    angle between two elements, so its most negative eigenvectors are a cosine and a sine.
    """
    low_m, high_m = np.quantile(range_m[measured], _SPAN_QUANTILES)
    farness = np.where(
        measured,
        _NEAREST_FARNESS + np.clip((range_m - low_m) / (high_m - low_m + TINY_DOUBLE), 0, 1),
        0,
    )
    farness = farness + farness.T
    balance = 1 / np.sqrt(farness.sum(1) + _LEAST_FARNESS)
    vectors = _leading(-farness * balance * balance[:, None], 2)[1]
    return np.arctan2(vectors[:, 1], vectors[:, 0])


def _leading(symmetric: Array, count: int) -> tuple[Array, Array]:
    """The largest eigenvalues and their (N, count) vectors."""
    top = slice(None, -count - 1, -1)
    if len(symmetric) <= _FULL_EIGEN_ELEMENTS or not symmetric.any():
        values, vectors = np.linalg.eigh(symmetric)
        return values[top], vectors[:, top]
    # A block Krylov space, since on an even ring the two eigenvalues are equal.
    blocks = [np.random.default_rng(0).standard_normal((len(symmetric), count + 2))]
    for _ in range(14):
        blocks.append(np.linalg.qr(symmetric @ blocks[-1])[0])
    basis = np.linalg.qr(np.hstack(blocks))[0]
    values, vectors = np.linalg.eigh(basis.T @ symmetric @ basis)
    return values[top], basis @ vectors[:, top]
