"""Paint an infarct and its vasogenic oedema into a real FLAIR."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.ndimage import distance_transform_edt

from ictus.anatomy.brain import Brain
from ictus.core.filters import blur
from ictus.core.image import Array, Image
from ictus.core.morphology import components_touching, erode
from ictus.simulate.texture import blob, noise_at

_CORTEX = 1.12  # about, over the median of a FLAIR's brain


@dataclass(frozen=True, eq=False)
class PaintedOedema:
    """`infarct` stands for the DWI lesion, and `oedema` is the FLAIR+DWI- beside it."""

    flair: Image
    infarct: Array
    oedema: Array


def paint_oedema(brain: Brain, volume_ml: float, random: Generator) -> PaintedOedema:
    """`brain` is a FLAIR's. Oedema keeps to one hemisphere, and runs furthest in white matter."""
    grid = brain.scan.grid
    places = grid.coordinates(brain.to_atlas.matrix)
    ratio = brain.corrected.data / np.median(brain.corrected.data[brain.mask])
    side = random.choice([-1, 1])
    tissue = erode(brain.mask, 2, grid.spacing) & (ratio > 0.7) & (side * places[0] > 2)
    centre = random.uniform((28, -55, 5), (44, 20, 40)) * (side, 1, 1)
    lump = blob(places, centre, random.uniform(6, 13, 3))
    infarct = tissue & (lump * (1 + 0.1 * noise_at(random, places, 10)) > 0.5)

    distance = distance_transform_edt(~infarct, grid.spacing)
    slowness = 1 + random.uniform(0, 1.5) * (1 - brain.prior(2))
    arrival = distance * slowness * np.exp(0.3 * noise_at(random, places, 35))
    open_to_it = tissue & ~infarct
    last = np.sort(arrival[open_to_it])[round(volume_ml / grid.voxel_ml)]
    whole = components_touching(tissue & (arrival < last), infarct)

    gain = random.uniform(1.35, 1.7) * (1 + 0.04 * noise_at(random, places, 15))
    # Tissue that is full of water already grows little brighter.
    raised = np.maximum(np.minimum(ratio, _CORTEX) * gain / np.maximum(ratio, 0.7), 1)
    painted = brain.scan.data * (1 + blur(whole, 0.7 / grid.spacing) * (raised - 1))
    return PaintedOedema(
        brain.scan.with_data(painted.astype(np.float32)), infarct, whole & ~infarct
    )
