"""Run as a second process while a first command compiles: it compiles what that will need later."""

import numpy as np

from ictus.cli.process import tuned
from ictus.core.choices import Metric
from ictus.core.image import Image
from ictus.core.runtime import using_threads
from ictus.core.transform import IDENTITY
from ictus.io.packaged import human_atlas
from ictus.lesion.convolution import in_margin, layer
from ictus.register import fields
from ictus.register.cost import similarity
from ictus.register.diffeo import Schedule, register_diffeo
from ictus.register.linear import UNWEIGHTED, probe


def compile_ahead() -> None:
    """Kernels that the command needs first come after others, and are by then in the cache."""
    volume = np.random.default_rng(0).random((8, 8, 8), np.float32)
    field, image = np.zeros((3, *volume.shape), np.float32), Image(volume, np.eye(4))
    points, probed = field.reshape(3, -1), np.empty((5, volume.size), np.float32)
    probe(volume, UNWEIGHTED, np.eye(4, dtype=np.float32), points, probed)
    for metric in (Metric.MUTUAL_INFORMATION, Metric.CORRELATION):
        similarity(metric, volume.ravel(), probed[0], volume.ravel())
    fields.invert(field)
    fields.unfold(np.stack([volume] * 3))
    fields.advance(field, field, field.copy())
    register_diffeo([(image, image)], IDENTITY, schedule=Schedule((1,)))
    for size in (3, 1):
        layer(in_margin(volume[..., None]), np.ones((size,) * 3 + (1, 1)), np.ones(1))
    _ = human_atlas().parcellation


if __name__ == "__main__":
    with tuned(), using_threads(1):
        compile_ahead()
