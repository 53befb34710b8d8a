"""Gibbs ringing removal by local sub-voxel shifts (Kellner 2016)."""

import numpy as np
from scipy import fft

from ictus.core.image import Array
from ictus.core.jit import serial
from ictus.core.runtime import announce, in_threads

# No shift first, so that it wins a tie.
_SHIFTS = np.array(sorted(np.linspace(-0.5, 0.5, 25), key=abs), np.float32)


def remove_ringing(data: Array, slice_axis: int) -> Array:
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
        planes = np.ascontiguousarray(source[index])
        down = fft.irfft2(fft.rfft2(planes) * share, (rows, columns))
        across = planes - down
        target[index] = np.stack(
            [
                _unring(a) + _unring(np.ascontiguousarray(d.T)).T
                for a, d in zip(across, down, strict=True)
            ]
        )

    list(in_threads(one_position, range(len(source))))
    return out


def _unring(lines: Array) -> Array:
    size = lines.shape[1]
    phases = np.exp(2j * np.pi * np.outer(_SHIFTS, fft.rfftfreq(size))).astype(np.complex64)
    return _calmest(fft.irfft(fft.rfft(lines)[:, None] * phases, size), _SHIFTS)


@serial
def _calmest(shifted: Array, shifts: Array) -> Array:
    """Per voxel, take the shift with the least variation on either side, and interpolate back."""
    count, _, size = shifted.shape
    out = np.empty((count, size), np.float32)
    wrapped, steps = np.empty(size + 8, np.float32), np.empty(size + 7, np.float32)
    least, one = np.empty(size, np.float32), np.float32(1)
    for line in range(count):
        best = out[line]
        for k in range(size):
            least[k], best[k] = 3e38, 0
        for s in range(len(shifts)):
            source, middle = shifted[line, s], wrapped[4:]
            for k in range(size):
                middle[k] = source[k]
            for k in range(4):
                wrapped[k], wrapped[size + 4 + k] = source[(k - 4) % size], source[k % size]
            for k in range(size + 7):
                steps[k] = abs(wrapped[k + 1] - wrapped[k])
            neighbour = wrapped[3:] if shifts[s] > 0 else wrapped[5:]
            share = abs(shifts[s])
            for k in range(size):
                variation = min(
                    steps[k] + steps[k + 1] + steps[k + 2],
                    steps[k + 5] + steps[k + 6] + steps[k + 7],
                )
                value = (one - share) * middle[k] + share * neighbour[k]
                best[k] = value if variation < least[k] else best[k]
                least[k] = min(variation, least[k])
    return out
