"""Network weights: plain arrays in a versioned .npz, never a pickle."""

from pathlib import Path

import numpy as np

from ictus.core.errors import InputError
from ictus.core.image import Array

FORMAT_VERSION = 2  # has a fourth level and more channels, which a reader of 1 would pass over


def save_weights(path: Path, weights: dict[str, Array]) -> None:
    np.savez_compressed(path, format_version=FORMAT_VERSION, **weights)  # type: ignore[arg-type]


def load_weights(path: Path) -> dict[str, Array]:
    with np.load(path, allow_pickle=False) as stored:
        weights = {name: stored[name] for name in stored}
    if (version := int(weights.pop("format_version"))) > FORMAT_VERSION:
        raise InputError(path, f"has format version {version}", "Upgrade ictus to read it")
    return weights
