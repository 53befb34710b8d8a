import csv
import os
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy.spatial.transform import Rotation

from ictus.core.image import Image
from ictus.io.writing import write_image
from ictus.register.linear import pose

DATA = Path(os.environ.get("ICTUS_DATA", Path(__file__).parents[2] / "shared" / "data"))
CHROMIUM_FLAGS = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
LPS = np.diag([-1.0, -1, 1, 1])


def save(path, image):
    path.parent.mkdir(parents=True, exist_ok=True)
    write_image(path, image)
    return path


def read(path):
    """A file as it is stored, through nibabel alone."""
    image = nib.load(path)
    return Image(np.asarray(image.dataobj), image.affine)


def rows(path):
    with path.open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream, delimiter="\t"))


def rigid(degrees, shift=(0, 0, 0)):
    turn = Rotation.from_rotvec(degrees, degrees=True).as_matrix()
    return pose(turn, np.zeros(3), np.array(shift, float))


def centroid(image):
    return image.grid.to_world(np.argwhere(image.data)).mean(axis=0)


def cli(*arguments):
    command = [sys.executable, "-m", "ictus", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def assert_valid_bids(folder):
    """By the official validator."""
    command = [Path(sys.executable).with_name("bids-validator-deno"), folder, "--ignoreWarnings"]
    run = subprocess.run(
        command,
        capture_output=True,
        text=True,
        check=False,
        env=os.environ | {"DENO_NO_UPDATE_CHECK": "1"},
    )
    assert run.returncode == 0 and "BIDS compatible" in run.stdout, run.stdout + run.stderr
