"""Scalar maps of the diffusion and kurtosis tensors (Tabesh 2011, Glenn 2015)."""

import numpy as np

from ictus.core.image import Array
from ictus.core.jit import serial
from ictus.core.runtime import in_chunks
from ictus.diffusion.fit import multiplicities, tensor_indices

KURTOSIS_RANGE = (-3 / 7, 10.0)
UNITS = dict.fromkeys(("md", "ad", "rd", "trace", "da", "de_par", "de_perp"), "um2_per_ms")
_LEAST_EIGENVALUE = 1e-6
_MATRIX = np.array([[1, 2, 3], [2, 4, 5], [3, 5, 6]])
_QUARTIC = np.array(tensor_indices(4))
_ISOTROPIC = np.array(
    [1.0 if len(set(i)) == 1 else (i[0] == i[1] and i[2] == i[3]) / 3 for i in tensor_indices(4)]
)


def tensor_maps(parameters: Array) -> dict[str, Array]:
    """One row per voxel. `implausible` marks where a diffusivity or a kurtosis was clipped."""
    values, vectors = in_chunks(
        lambda rows: _eigensystems(np.ascontiguousarray(rows[:, _MATRIX], float)),
        parameters,
        size=8192,
    )
    positive = values[:, 0] > 2e-4
    implausible = ~positive
    values, vectors = np.maximum(values[:, ::-1], _LEAST_EIGENVALUE), vectors[:, :, ::-1]
    md = values.mean(axis=1)
    fa = np.sqrt(1.5 * ((values - md[:, None]) ** 2).sum(axis=1) / (values**2).sum(axis=1))
    maps = {
        "s0": np.exp(np.minimum(parameters[:, 0], 80)),
        "fa": fa,
        "md": md,
        "ad": values[:, 0],
        "rd": values[:, 1:].mean(axis=1),
        "trace": 3 * md,
        "v1": vectors[:, :, 0],
        "colour_fa": np.abs(vectors[:, :, 0]) * fa[:, None],
        "tensor": parameters[:, 1:7],
    }
    if parameters.shape[1] > 7:
        v, counts = parameters[:, 7:], multiplicities(4)
        apparent = in_chunks(
            lambda *rows: _apparent_kurtoses(*map(np.ascontiguousarray, rows), _QUARTIC),
            v * counts,
            values,
            vectors,
        )
        apparent *= positive[:, None]  # undefined otherwise
        mean_v = v @ (_ISOTROPIC * counts) / 5
        kurtoses = dict(zip(("mk", "ak", "rk"), apparent.T, strict=True)) | {
            "mean_w": mean_v / md**2
        }
        for name, kurtosis in kurtoses.items():
            maps[name] = np.clip(kurtosis, *KURTOSIS_RANGE)
            implausible |= maps[name] != kurtosis
        deviation = (v - mean_v[:, None] * _ISOTROPIC) ** 2 @ counts
        maps["kfa"] = np.sqrt(deviation / np.maximum(v**2 @ counts, 1e-12)) * (mean_v > 0)
        maps["kurtosis_tensor"] = v / md[:, None] ** 2
    return maps | {"implausible": implausible}


def passes_white_matter_filter(md: Array, mk: Array, rk: Array) -> Array:
    return (md > 0) & (md < 2.5) & (mk > 0) & (mk < 2) & (rk > 0) & (rk < 10)


@serial
def _eigensystems(tensors: Array) -> tuple[Array, Array]:
    """As `eigh`, by Jacobi's rotations, which suit a 3 x 3 matrix far better. `tensors` is used up."""
    values, vectors = np.empty((len(tensors), 3)), np.zeros((len(tensors), 3, 3))
    for n in range(len(tensors)):
        a, v = tensors[n], vectors[n]
        v[0, 0] = v[1, 1] = v[2, 2] = 1
        for turn in range(30):
            p, q, r = turn % 3, (turn + 1) % 3, (turn + 2) % 3
            size = abs(a[0, 0]) + abs(a[1, 1]) + abs(a[2, 2])
            if not abs(a[0, 1]) + abs(a[0, 2]) + abs(a[1, 2]) > 1e-13 * size:
                break
            gap, off = a[q, q] - a[p, p], 2 * a[p, q]
            t = off / (gap + np.copysign(np.sqrt(gap * gap + off * off) + 1e-150, gap))
            c = 1 / np.sqrt(1 + t * t)
            s = t * c
            a[p, p], a[q, q] = a[p, p] - t * a[p, q], a[q, q] + t * a[p, q]
            a[p, q] = a[q, p] = 0
            a[r, p], a[r, q] = c * a[r, p] - s * a[r, q], s * a[r, p] + c * a[r, q]
            a[p, r], a[q, r] = a[r, p], a[r, q]
            for k in range(3):
                v[k, p], v[k, q] = c * v[k, p] - s * v[k, q], s * v[k, p] + c * v[k, q]
        for k in range(3):
            values[n, k] = a[k, k]
        for turn in range(3):
            p = turn % 2
            if values[n, p] > values[n, p + 1]:
                values[n, p], values[n, p + 1] = values[n, p + 1], values[n, p]
                for k in range(3):
                    v[k, p], v[k, p + 1] = v[k, p + 1], v[k, p]
    return values, vectors


@serial
def _apparent_kurtoses(coefficients: Array, values: Array, vectors: Array, indices: Array) -> Array:
    """Mean, axial and radial kurtosis, from V's elements in D's own axes.

    The mean of n_i^2 n_j^2 / D(n)^2 over the sphere is the integral over t of
    t s_i s_j sqrt(s_1 s_2 s_3), s = 1 / (1 + t lambda), times 1/4 (or 3/4 if i = j). In log t the
    trapezoid rule converges fast, and has none of the closed form's singularities.
    """
    out, v, n, s = np.empty((len(values), 3)), np.empty((3, 3)), np.empty(3), np.empty(3)
    nodes = np.exp(np.arange(-7.0, 21.0, 0.7))
    for row in range(len(values)):
        axes, eigen = vectors[row], values[row]
        for i in range(3):
            v[i, i] = _along(coefficients[row], axes[:, i], axes[:, i], 0.0, n, indices)
        for i, j in ((0, 1), (0, 2), (1, 2)):
            both = _along(coefficients[row], axes[:, i], axes[:, j], 1.0, n, indices)
            both += _along(coefficients[row], axes[:, i], axes[:, j], -1.0, n, indices)
            v[i, j] = v[j, i] = (both - 2 * v[i, i] - 2 * v[j, j]) / 12
        mean = 0.0
        for node in nodes:
            t = node / eigen[0]
            for i in range(3):
                s[i] = 1 / (1 + t * eigen[i])
            total = 0.0
            for i in range(3):
                total += s[i] * (v[i, 0] * s[0] + v[i, 1] * s[1] + v[i, 2] * s[2])
            mean += t * t * total * np.sqrt(s[0] * s[1] * s[2])
        a, b = np.sqrt(eigen[1]), np.sqrt(eigen[2])
        radial = v[1, 1] * (2 * a + b) / a**3 + v[2, 2] * (2 * b + a) / b**3 + 6 * v[1, 2] / (a * b)
        out[row, 0], out[row, 1] = 0.75 * 0.7 * mean, v[0, 0] / eigen[0] ** 2
        out[row, 2] = radial / (2 * (a + b) ** 2)
    return out


@serial
def _along(
    coefficients: Array, first: Array, second: Array, sign: float, n: Array, indices: Array
) -> float:
    for axis in range(3):
        n[axis] = first[axis] + sign * second[axis]
    total = 0.0
    for k in range(len(indices)):
        total += (
            coefficients[k]
            * n[indices[k, 0]]
            * n[indices[k, 1]]
            * n[indices[k, 2]]
            * n[indices[k, 3]]
        )
    return total
