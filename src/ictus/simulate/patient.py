"""A whole simulated patient, from the packaged template: every scan of every visit, and the truth."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy.ndimage import distance_transform_edt
from scipy.spatial.transform import Rotation

from ictus.core.atlas import Atlas
from ictus.core.filters import blur
from ictus.core.image import Array, Grid, Image
from ictus.core.resample import resample, resample_averaged
from ictus.core.series import Series
from ictus.core.transform import Transform
from ictus.register.linear import pose
from ictus.simulate.heads import template_head
from ictus.simulate.pathways import fibre_field, multi_shell_series
from ictus.simulate.texture import blob, folded, noise_at

_VOXEL_MM = 1.5
# Signal of grey matter, white matter, CSF, scalp, blood and infarct.
_SIGNALS = {
    "t1": (0.66, 1.0, 0.22, 1.2, 0.5, 0.7),
    "flair": (1.0, 0.85, 0.12, 0.9, 0.3, 1.6),
    "b0": (1.25, 1.0, 3.2, 0.15, 0.2, 1.6),
}
_ADC = (0.85, 0.72, 3.0, 0.8, 3.0, 0.45)  # um^2/ms
_BLOOD_ENHANCEMENT = 1.2
_VOXELS_MM = {"t1": (1.5, 1.5, 1.5), "flair": (1.5, 1.5, 4), "dwi": (2, 2, 3), "shells": (3, 3, 3)}


@dataclass(frozen=True, eq=False)
class SimulatedVisit:
    """Scans by name, and the true lesion (FLAIR+ or DWI+) and leak on the DWI's and the T1's grid."""

    scans: dict[str, Image]
    lesion: Image
    leak: Image
    series: Series | None = None


@dataclass(frozen=True, eq=False)
class Phantom:
    """The template's brain in a skull, with scalp, eyes and a sagittal sinus."""

    atlas: Atlas

    @cached_property
    def grid(self) -> Grid:
        grid = Grid((128, 156, 132), np.diag([_VOXEL_MM] * 3 + [1]))
        grid.affine[:3, 3] = np.array([0, -15, 5]) - grid.centre
        return grid

    @cached_property
    def materials(self) -> tuple[Array, ...]:
        """Fractions of grey matter, white matter, CSF, scalp and blood."""
        head, places = template_head(self.atlas), self.grid.coordinates()
        grey, white, cavity = (
            resample(i, self.grid).data for i in (head.grey, head.white, head.skull_cavity)
        )
        outside = distance_transform_edt(cavity < 0.5) * _VOXEL_MM
        inside = distance_transform_edt(cavity >= 0.5) * _VOXEL_MM
        from_eye = np.linalg.norm(folded(places) - np.reshape([33, 60, -38], (3, 1, 1, 1)), axis=0)
        eyes = (from_eye < 12) & (outside > 1)
        scalp = (((outside > 6) & (outside < 12)) | ((from_eye < 19) & (outside > 3))) & ~eyes
        blood = (
            (np.abs(places[0]) < 5)
            & (places[1] < 0)
            & (places[2] > -20)
            & (outside < 5)
            & (inside < 4)
        )
        fluid = np.clip(cavity - grey - white, 0, 1) + eyes
        return (*(part * ~blood for part in (grey, white, fluid)), scalp, blood)


def simulate_visit(
    phantom: Phantom, day: int, random: Generator, *, multi_shell: bool = False
) -> SimulatedVisit:
    """A left middle-cerebral infarct on `day`. It grows, turns bright on FLAIR, swells and leaks."""
    places, grid = phantom.grid.coordinates(), phantom.grid
    ragged = 0.07 * noise_at(np.random.default_rng(7), places, 9)
    field = blob(places, (-44, -14, 20), (15, 23, 15)) + blob(places, (-27, -62, 42), 4.5)
    field = field * (1 + ragged)
    grey, white, *others = phantom.materials
    tissue = np.clip(grey + white, 0, 1)
    early = day < 3
    infarct = blur(field > (0.55 if early else 0.46), 0.5) * tissue
    on_flair = blur(field > (0.72 if early else 0.46), 0.5) * tissue
    # Vasogenic oedema runs into the white matter: bright on FLAIR and b0, and unseen on DWI.
    swollen = blob(places, (-36, -14, 28), (13, 24, 14)) * (1 + ragged) > 0.5
    oedema = blur(swollen & (not early), 0.5) * np.maximum(white - infarct, 0)
    leak = (blob(places, (-42, -12, 20), (9, 13, 9)) > (0.78 if early else 0.55)) & (tissue > 0.5)

    def painted(values: tuple[float, ...] | Array, lesioned: Array) -> Array:
        healthy = 1 - lesioned / np.maximum(tissue, 1e-3)
        parts = (grey * healthy, white * healthy, *others, lesioned)
        return np.asarray(
            sum(np.float32(value) * part for value, part in zip(values, parts, strict=True))
        )

    b0 = np.array([*_SIGNALS["b0"][:-1], 1.5 if early else 2.0])
    t1 = painted(_SIGNALS["t1"], on_flair)
    volumes = {
        "t1": t1,
        "t1_post": 1.1 * (t1 + _BLOOD_ENHANCEMENT * (others[-1] + 0.5 * leak)),
        "flair": painted(_SIGNALS["flair"], on_flair) + 0.65 * oedema,
        "b0": painted(b0, infarct) + 0.6 * oedema,
        "dwi": painted(b0 * np.exp(-np.array([*_ADC[:-1], 0.45 if early else 0.68])), infarct),
    }
    lying = _motion(random, 6, 4)
    poses = {name: lying.then(_motion(random, 1, 1)) for name in volumes}
    poses["b0"] = poses["dwi"]
    grids = {
        name: grid.with_spacing(_VOXELS_MM.get(name.removesuffix("_post"), _VOXELS_MM["dwi"]))
        for name in volumes
    }
    shading = np.exp(0.06 * noise_at(random, places, 110))

    def scanned(name: str, volume: Array) -> Image:
        return resample_averaged(Image(volume, grid.affine), grids[name], poses[name])

    scans = {}
    for name, volume in volumes.items():
        clean = scanned(name, volume * shading)
        real, imaginary = random.normal(0, 0.02, (2, *clean.data.shape))
        scans[name] = clean.with_data(
            np.rint(500 * np.hypot(clean.data + real, imaginary)).astype(np.int16)
        )
    truths = (scanned("dwi", infarct + oedema), scanned("t1", leak))
    lesion, leaking = (truth.with_data(truth.data >= 0.5) for truth in truths)
    if not multi_shell:
        return SimulatedVisit(scans, lesion, leaking)
    kurtosis = painted((0.6, 1.0, 0.05, 0.3, 0.05, 1.4), infarct)
    fields = (volumes["b0"] * shading, volumes["dwi"] * shading, kurtosis, white, tissue, infarct)
    coarse = grid.with_spacing(_VOXELS_MM["shells"])
    s0, *rest = (resample_averaged(Image(v, grid.affine), coarse, lying) for v in fields)
    trace, kurtosis, white, tissue, infarct = (image.data for image in rest)
    along, painted_on = fibre_field(white, coarse, lying)
    fibres = np.maximum(np.maximum(white, painted_on * tissue) - 0.6 * infarct, 0)
    return SimulatedVisit(
        scans, lesion, leaking, multi_shell_series(s0, trace, kurtosis, fibres, along, random)
    )


def _motion(random: Generator, degrees: float, mm: float) -> Transform:
    turn = Rotation.from_rotvec(random.uniform(-degrees, degrees, 3), degrees=True).as_matrix()
    return Transform.from_matrix(pose(turn, np.zeros(3), random.uniform(-mm, mm, 3)))
