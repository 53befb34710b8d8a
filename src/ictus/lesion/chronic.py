"""Find old and subacute infarcts on T1, T2, b0 or FLAIR, and part them into cavity and scar.

Each scan is judged in its own voxels, and the probabilities are then averaged.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ictus.anatomy.brain import Brain
from ictus.core.atlas import Atlas
from ictus.core.image import Array, Grid, Image
from ictus.core.resample import coverage, resample_averaged, resample_near
from ictus.core.transform import IDENTITY, Transform
from ictus.lesion.detection import (
    NETWORKS,
    Detection,
    Proposal,
    Weights,
    consult,
    packaged_weights,
)
from ictus.lesion.features import VOXEL_MM
from ictus.lesion.foci import find_candidates
from ictus.lesion.old_features import OLD_CHANNELS, fluid_share, old_features

_SMALLEST_ML = 0.03  # under 4 mm across, a lacune cannot be told from a perivascular space
_COVERED_FROM = 0.4  # of a coarse voxel; at a half, small foci would shrink
_CAVITY_FROM = 0.7  # of the way from white matter to CSF; cortex and scar reach about half


@dataclass(frozen=True, eq=False)
class Witness:
    """One scan with its brain mask, its affine to the atlas, and the way to the result's grid."""

    scan: Image
    mask: Array
    to_atlas: Array
    to_result: Transform = IDENTITY

    @staticmethod
    def of(brain: Brain, to_result: Transform = IDENTITY) -> "Witness":
        return Witness(brain.scan, brain.mask, brain.to_atlas.matrix, to_result)


@dataclass(frozen=True, eq=False)
class OldInfarcts:
    """What is not `hollow` in a lesion is its scar."""

    detection: Detection
    hollow: Array


def find_old_infarcts(brain: Brain) -> OldInfarcts:
    return detect_old([Witness.of(brain)], brain.scan.grid, brain.atlas)


def detect_old(
    witnesses: Sequence[Witness], grid: Grid, atlas: Atlas, networks: Sequence[str] = NETWORKS
) -> OldInfarcts:
    """The first witness tells cavity from scar."""
    own, onwards = witnesses[0].scan.grid, witnesses[0].to_result
    if grid.spacing.max() > max(1.25 * own.spacing.max(), VOXEL_MM):
        # In thick slices a lacune would fade before it was judged.
        there = [replace(w, to_result=w.to_result.then(onwards.inverse())) for w in witnesses]
        return _carried(detect_old(there, own, atlas, networks), own, grid, onwards)
    weights = [packaged_weights(f"old_{name}") for name in networks]
    proposal, hollow = propose_old(witnesses, grid, atlas, weights)
    return OldInfarcts(proposal.judged(packaged_weights("old_confidence")), hollow)


def propose_old(
    witnesses: Sequence[Witness], grid: Grid, atlas: Atlas, networks: Sequence[Weights]
) -> tuple[Proposal, Array]:
    """The candidates, and what is fluid among them."""
    first = witnesses[0]
    sums, consensus = None, 1.0
    for witness in witnesses:
        features, own = old_features(witness.scan, witness.mask, witness.to_atlas, atlas)
        said = consult(networks, features, features[OLD_CHANNELS.index("brain")], own)
        if sums is None:
            common, consensus = own, said.consensus
            fluid = Image(fluid_share(features), own.affine)
            sums = np.zeros((3, *common.shape), np.float32)
        to_first = witness.to_result.then(first.to_result.inverse())
        weight = coverage(witness.scan.grid, common, to_first) * _say(witness.scan.grid, features)
        moved = (resample_averaged(v, common, to_first).data for v in (said.mean, said.lowest))
        sums += np.stack([*moved, np.ones_like(weight)]) * weight
    assert sums is not None
    mean, lowest = sums[:2] / np.maximum(sums[2], 1e-6)
    near = mean > 0.02
    mean, lowest, hollow = (
        resample_near(Image(volume * near, common.affine), grid, first.to_result)
        for volume in (mean, lowest, fluid.data)
    )
    to_atlas = first.to_atlas @ np.linalg.inv(first.to_result.matrix)
    found = find_candidates(mean, lowest, grid, to_atlas, smallest_ml=_SMALLEST_ML)
    return Proposal(mean, found, consensus), hollow > _CAVITY_FROM


def _say(grid: Grid, features: Array) -> np.float32:
    """Thick slices see less; and on a T2, diseased white matter is nearly as bright as a cavity."""
    on_t2 = features[OLD_CHANNELS.index("fluid_on_t2")].any()
    return np.float32((1 / 3 if on_t2 else 1) / np.sqrt(max(grid.spacing.max(), 2.0)))


def _carried(old: OldInfarcts, own: Grid, grid: Grid, transform: Transform) -> OldInfarcts:
    found = old.detection
    listed = found.confidence > 0
    probability, share, mask, confidence, hollow = (
        resample_near(Image(volume, own.affine), grid, transform)
        for volume in (found.probability, listed, found.mask, found.confidence, old.hollow & listed)
    )
    share, within = np.maximum(share, 1e-6), share > _COVERED_FROM
    carried = Detection(
        probability, mask > _COVERED_FROM, found.consensus, confidence / share * within
    )
    return OldInfarcts(carried, hollow / share > 0.5)
