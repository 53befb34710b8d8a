"""Gibbs ringing removal by local sub-voxel shifts (Kellner 2016).

A shifted line is a polynomial in its shift (Farrow 1988), so a few filters serve for many shifts.
"""

from functools import cache

import numpy as np
from scipy import fft

from ictus.core.image import Array
from ictus.core.jit import serial
from ictus.core.runtime import announce, in_threads

# No shift first, so that it wins a tie.
_SHIFTS = np.array(sorted(np.linspace(-0.5, 0.5, 41), key=abs), np.float32)
_TERMS = 5
_REACH = 4  # voxels to either side whose variation counts
# Unlike Kellner's: the nearest step counts twice, and the rougher side settles near ties.
_NEAREST, _ROUGHER_SIDE = np.float32(2), np.float32(0.03)
_BLOCK = 512
_ROW = _BLOCK + 16
# Rows of the kernel's scratch, after the polynomial's terms. Fixed offsets let its loops vectorise.
_SHIFTED, _STEPS, _LEAST, _BEST = range(_TERMS * _ROW, (_TERMS + 4) * _ROW, _ROW)


def remove_ringing(data: Array, slice_axis: int, *, floor: float = -np.inf) -> Array:
    """Each slice of each volume on its own, in the plane in which it was acquired."""
    announce("Removing Gibbs ringing")
    out = np.empty_like(data)
    source, target = (
        np.moveaxis(a.reshape(*a.shape[:3], -1), (slice_axis, 3), (0, 1)) for a in (data, out)
    )
    rows, columns = source.shape[2:]
    # Each direction is treated in the part of k-space where it rings most.
    first = 1 + np.cos(2 * np.pi * fft.fftfreq(rows))[:, None]
    second = 1 + np.cos(2 * np.pi * fft.rfftfreq(columns))
    share = ((second + 1e-9) / (first + second + 2e-9)).astype(np.float32)

    def one_position(index: int) -> None:
        planes = np.ascontiguousarray(np.array(source[index], np.float32, order="K"))
        downs = fft.irfft2(fft.rfft2(planes) * share, (rows, columns), overwrite_x=True)
        for plane, down in zip(planes, downs, strict=True):
            plane[:] = np.maximum(_unring(plane - down) + _unring(down.T).T, floor)
        target[index] = np.array(planes.transpose(1, 2, 0), order="C").transpose(2, 0, 1)

    list(in_threads(one_position, range(len(source))))
    return out


def _unring(lines: Array) -> Array:
    terms = (lines @ _filters(lines.shape[1])).reshape(_TERMS, -1)
    return _calmest(terms, _SHIFTS).reshape(len(lines), -1)[:, : lines.shape[1]]


@cache
def _filters(size: int) -> Array:
    """A matrix for each power of the shift. Their results wrap round by `_REACH` at both ends."""
    shifts = 0.5 * np.cos(np.linspace(0, np.pi, 4 * _TERMS))
    phases = np.exp(2j * np.pi * np.outer(shifts, fft.rfftfreq(size)))
    powers = np.vander(shifts, _TERMS, increasing=True)[:, 1:]
    spectra = np.vstack([np.ones_like(phases[0]), np.linalg.pinv(powers) @ (phases - 1)])
    spectra[:, -1] *= size % 2  # the highest frequency of an even line cannot be shifted
    matrices = fft.irfft(fft.rfft(np.eye(size)) * spectra[:, None], size)
    return np.ascontiguousarray(matrices[..., np.arange(-_REACH, size + _REACH) % size], np.float32)


@serial
def _calmest(terms: Array, shifts: Array) -> Array:
    """Per voxel, take the shift with the least variation on either side, and interpolate back.

    The wrapped lines lie end to end; the result for each place is that of `_REACH` further on.
    """
    out, work = np.zeros(terms.shape[1], np.float32), np.zeros((_TERMS + 4) * _ROW, np.float32)
    for first in range(0, len(out), _BLOCK):
        for power in range(_TERMS):
            source = terms[power, first : first + _ROW]
            for k in range(len(source)):
                work[power * _ROW + k] = source[k]
        for k in range(_BLOCK):
            work[_LEAST + k] = 3e38
        for shift in shifts:
            for k in range(_ROW):
                value = work[(_TERMS - 1) * _ROW + k]
                for power in range(_TERMS - 2, -1, -1):
                    value = value * shift + work[power * _ROW + k]
                work[_SHIFTED + k] = value
            for k in range(_ROW):
                work[_STEPS + k] = abs(work[_SHIFTED + k + 1] - work[_SHIFTED + k])
            before, after = max(shift, np.float32(0)), max(-shift, np.float32(0))
            own = np.float32(1) - before - after
            for k in range(_BLOCK):
                at, middle = _STEPS + k, _SHIFTED + _REACH + k
                left = work[at] + work[at + 1] + _NEAREST * work[at + 2]
                right = work[at + 7] + work[at + 6] + _NEAREST * work[at + 5]
                variation = min(left, right) + _ROUGHER_SIDE * max(left, right)
                value = before * work[middle - 1] + own * work[middle] + after * work[middle + 1]
                least, best = work[_LEAST + k], work[_BEST + k]
                work[_BEST + k] = value if variation < least else best
                work[_LEAST + k] = min(variation, least)
        target = out[first : first + _BLOCK]
        for k in range(len(target)):
            target[k] = work[_BEST + k]
    return out
