"""Run as a second process while a first command compiles: it compiles what that will need later."""

import numpy as np

from ictus.cli.process import tuned
from ictus.core.image import Image
from ictus.core.resample import resample_labels
from ictus.core.runtime import using_threads
from ictus.core.transform import IDENTITY
from ictus.io.packaged import human_atlas
from ictus.lesion.convolution import in_margin, layer
from ictus.register import fields
from ictus.register.diffeo import Schedule, register_diffeo


def compile_ahead() -> None:
    """Kernels that the command needs first come after others, and are by then in the cache."""
    volume = np.random.default_rng(0).random((8, 8, 8), np.float32)
    field, image = np.zeros((3, *volume.shape), np.float32), Image(volume, np.eye(4))
    fields.unfold(field)
    fields.invert(field)
    fields.advance(field, field, field.copy())
    register_diffeo([(image, image)], IDENTITY, schedule=Schedule((1,)))
    layer(in_margin(volume[..., None]), np.ones((1,) * 5), np.ones(1))
    resample_labels(image, image.grid.padded(1))
    _ = human_atlas().parcellation


if __name__ == "__main__":
    with tuned(), using_threads(1):
        compile_ahead()
