"""Old and subacute infarcts: a cavity in a rim of scar, scar alone, lacunes, and slits."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ictus.core.filters import blur, blur_within
from ictus.core.image import Array, Image
from ictus.core.morphology import without_specks
from ictus.simulate.chronic.ageing import chosen_voxels
from ictus.simulate.chronic.tissues import Tissues
from ictus.simulate.shapes import drawn_shape, lumps
from ictus.simulate.texture import blob, folded, log_uniform, noise_at, smooth_noise

_SPECK_VOXELS = 100  # a scar this small cannot be told from a spot of white-matter disease


def territory(places: Array, shapes: Sequence[Image], random: Generator) -> Array:
    """A real acute shape, with its specks run together; a band beside a ventricle; or a cerebellar patch."""
    kind = random.random()
    if kind < 0.09:
        centre = random.uniform((8, -80, -54), (42, -52, -36)) * (random.choice([-1, 1]), 1, 1)
        outline = 0.8 * blob(places, centre, random.uniform(3, (11, 15, 8))) * (places[2] < -26)
    elif kind < 0.22:
        x = random.choice([-1, 1]) * random.uniform(22, 31)
        centre = np.array([x, *random.uniform((-35, 12), (8, 34))])
        outline = 0.75 * blob(places, centre, random.uniform((5, 9, 7), (10, 28, 15)))
    else:
        outline = blur(drawn_shape(places, shapes, random), random.uniform(0.8, 1.8))
    rough = smooth_noise(random, outline.shape, random.uniform(1.2, 2.2))
    outline *= 1 + np.float32(random.uniform(0, 0.25)) * rough
    outline = np.clip(0.5 + 4 * (outline - random.uniform(0.25, 0.45)), 0, 1)
    return outline * without_specks(outline > 0.2, _SPECK_VOXELS)


def with_infarct(head: Tissues, outline: Array, random: Generator) -> Tissues:
    solid, shape = head.solid, outline.shape
    # In places the cortex is spared, and only the white matter under it has died.
    spared = np.clip(noise_at(random, head.places, 30) + random.uniform(-1.6, 1.2), 0, 1)
    marrow = np.clip(3 * blur(head.white + head.scar, 0.7) - 0.8, 0, 1)
    outline = outline * (1 - spared * (1 - marrow))
    if shallow := random.random() < 0.22:  # the cortex has died, and little under it
        depth = blur(head.skull_cavity, random.uniform(4, 7)) + 0.03 * noise_at(
            random, head.places, 14
        )
        shell = outline * np.clip(12 * (random.uniform(0.9, 1) - depth), 0, 1)
        outline = shell if shell.sum() > 10 * _SPECK_VOXELS else outline
    if random.random() < 0.55:  # scar runs on into the gyri round it
        wider = blur(outline, random.uniform(2, 4)) * (1 + 0.5 * noise_at(random, head.places, 16))
        outline = np.maximum(
            outline, marrow * np.clip(6 * (wider - random.uniform(0.15, 0.35)), 0, 0.7)
        )
    outline *= 1 - head.ventricles
    dead = blur(outline, random.uniform(0.3, 1.4))

    # The cavity lies away from the tissue that lives.
    living = blur(solid * (1 - outline), log_uniform(random, 0.7, 3.5))
    living += 0.07 * noise_at(random, head.places, 14)
    core = np.clip((random.uniform(0.22, 0.55) - living) / random.uniform(0.1, 0.35), 0, 1)
    style = 0 if shallow else random.choice(3, p=(0.56, 0.26, 0.18))
    usual = random.uniform(*((0.75, 1.1), (0.35, 0.75), (-0.05, 0.3))[style])
    hollow = usual + np.float32(random.uniform(0.03, 0.2)) * noise_at(random, head.places, 22)
    hollow += np.float32(random.uniform(0.02, 0.16)) * smooth_noise(random, shape, 0.7)
    hollow = np.clip(hollow, 0, 1) * core * (1 - _remnants(head, random))
    if random.random() < 0.75:  # the ventricle keeps a wall
        hollow *= np.clip(1 - random.uniform(1.5, 4) * blur(head.ventricles, 0.7), 0, 1)
    # Scar is riddled with small cysts.
    cysts = np.clip(smooth_noise(random, shape, 0.8) - 0.3, 0, 1.5) * random.uniform(0, 0.35)
    hollow = np.maximum(hollow, cysts * dead**2)

    # Debris or swelling fills the sulci.
    sulci = (1 - solid) * np.clip(3 * blur(solid, 1.5) - 1, 0, 1) * (1 - head.ventricles)
    mass = solid + random.uniform(0, 1) * sulci
    severity = random.uniform(0.65, 1.05) + 0.15 * noise_at(random, head.places, 12)
    severity += random.uniform(0, 0.2) * smooth_noise(random, shape, 0.9)
    changed = dead * np.clip(severity + hollow, 0.4, 1)
    halo = np.clip(blur(outline, random.uniform(1.5, 3.5)) * random.uniform(0, 0.8), 0, 0.3)
    faded = head.white * (1 - changed) * halo
    left = changed * mass * (1 - hollow)
    cortex = np.float32(random.uniform(0, 0.8)) * head.grey

    # Experts draw round a large infarct generously, and through the fluid that its tissue encloses.
    margin = np.minimum(2.5 * blur(outline, 4.0), 1) * blur(dead, 1.1)
    drawn = np.clip(0.5 + 3 * (np.maximum(dead, 1.9 * margin) - 0.38), 0, 1)
    enclosed = np.clip(3.5 * (blur_within(drawn, solid + 1e-3, 1.8) - 0.42), 0, 1)
    lesion = (solid * drawn + (1 - solid) * enclosed) * np.clip(1 - 1.5 * head.ventricles, 0, 1)
    return replace(
        head,
        white=head.white * (1 - changed) - faded,
        grey=head.grey * (1 - changed) + left * cortex,
        scar=head.scar * (1 - changed) + left * (1 - cortex) + faded,
        lesion=np.maximum(head.lesion, lesion * np.minimum(2 * blur(head.skull_cavity, 0.8), 1)),
    )


def with_withered_gyri(head: Tissues, outline: Array, random: Generator) -> Tissues:
    """Scarred, shrunken gyri that keep some cortex. Experts outline the wide sulci between them too."""
    outline = blur(outline, 0.8) * (1 - head.ventricles)
    sulci = head.fluid * (1 - head.ventricles) + random.uniform(0.1, 0.5) * head.grey
    kept = np.clip(1 - outline * random.uniform(1, 2.6) * blur(sulci, 0.8), 0, 1)
    # The deeper under the cortex, the softer it is.
    scarred = outline * np.clip(
        random.uniform(0.5, 1) + 0.25 * noise_at(random, head.places, 14), 0.3, 1
    )
    hollow = np.clip(2 * blur(head.white * outline, 1.5) - 0.7, 0, 1) * random.uniform(0.2, 0.9)
    hollow *= 1 - 0.5 * _remnants(head, random)
    return replace(
        head,
        white=head.white * kept * (1 - scarred),
        grey=head.grey * kept,
        scar=(head.scar + head.white * scarred * (1 - hollow)) * kept,
        lesion=np.maximum(head.lesion, np.clip(2.5 * outline - 0.5, 0, 1) * head.skull_cavity),
    )


def with_lacunes(head: Tissues, random: Generator) -> Tissues:
    """In the deep nuclei, the capsule, the corona radiata, the pons and the cerebellum."""
    both = folded(head.places)
    chance = blob(both, (21, -8, 12), (7, 15, 9)) + 0.4 * blob(both, (26, -12, 28), (6, 24, 7))
    chance += 1.5 * blob(both, (5, -27, -32), (4, 4, 7)) + 0.1 * blob(both, (28, -64, -44), 11)
    chance += 0.15 * blob(both, (12, -5, 10), (16, 26, 16)) + 0.4 * blob(both, (9, -18, 6), 5)
    # Just below the putamen, holes are perivascular spaces.
    chance *= (blur(head.solid, 1.0) > 0.85) & (blob(both, (24, 0, -11), (8, 8, 4)) < 0.4)
    centres = chosen_voxels(chance, int(random.integers(2, 13)), random)
    holes = np.minimum(1.25 * lumps(head.grid, centres, random, (2.3, 7)), 1)
    return _hollowed(head, holes, random)


def with_slit(head: Tissues, random: Generator) -> Tissues:
    """What a bleed leaves beside the putamen or the thalamus: a cleft, stained with iron."""
    places = head.places + 1.5 * noise_at(random, head.places, 18)
    centre = (random.choice([-1, 1]) * random.uniform(16, 32), *random.uniform((-24, 2), (6, 18)))
    slit = blob(places, centre, random.uniform((1.3, 6, 4), (4, 17, 11)))
    slit = np.clip(3 * slit - 0.9, 0, 1)
    stain = np.minimum(3 * blur(slit, 1.0), 1) * (1 - slit) * random.uniform(0.2, 0.7)
    return replace(_hollowed(head, slit, random), iron=np.maximum(head.iron, stain))


def _hollowed(head: Tissues, holes: Array, random: Generator) -> Tissues:
    uneven = noise_at(random, head.places, 18)
    holes = holes * (1 - head.ventricles)
    rim = np.minimum(2.5 * blur(holes, random.uniform(0.6, 1.3)), 1)
    rim *= np.clip(random.uniform(-0.3, 0.9) + 0.3 * noise_at(random, head.places, 18), 0, 1)
    kept = 1 - holes * np.clip(random.uniform(0.6, 1.05) + 0.15 * uneven, 0.45, 1)
    scarred = np.maximum(rim, holes)
    return replace(
        head,
        white=head.white * (1 - scarred) * kept,
        grey=head.grey * (1 - scarred) * kept,
        scar=(head.scar + (head.white + head.grey) * scarred) * kept,
        lesion=np.maximum.reduce([head.lesion, holes, np.clip(2 * rim - 0.6, 0, 1) * head.solid]),
    )


def _remnants(head: Tissues, random: Generator) -> Array:
    """Strands, islands and the ghost of the cortex, which stay in a cavity."""
    shape = head.grid.shape
    sheets = np.exp(-((smooth_noise(random, shape, random.uniform(1.3, 2.6)) / 0.3) ** 2))
    patchy = np.clip(noise_at(random, head.places, 20) + random.uniform(-0.6, 0.8), 0, 1)
    islands = np.clip(2 * (smooth_noise(random, shape, 1.3) - random.uniform(1, 2.6)), 0, 1)
    left = (random.uniform(0, 0.8) * sheets + random.uniform(0, 0.9) * head.grey) * patchy
    return np.clip(np.float32(left) + islands, 0, 1)
