import csv
import dataclasses
import hashlib
import os
import re
import shlex
import subprocess
import sys
from contextlib import chdir
from pathlib import Path
from unittest.mock import patch

import nibabel as nib
import numpy as np
from scipy.spatial.transform import Rotation
from typer.testing import CliRunner

from ictus.cli.app import app
from ictus.core.image import Grid, Image
from ictus.core.resample import resample_labels
from ictus.core.transform import Affine, Transform, Warp
from ictus.io.packaged import human_atlas
from ictus.io.writing import write_image
from ictus.register.alignment import HeadScan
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


def remembered(function, most=40):
    """The function, computed once for images and arrays of the same content."""
    results = {}

    def content(value):
        if isinstance(value, dict):
            return tuple(map(content, value.values()))
        if isinstance(value, tuple | list):
            return tuple(map(content, value))
        if isinstance(value, Image):
            return content(value.data), value.affine.tobytes()
        if isinstance(value, np.ndarray):
            return value.shape, hashlib.sha1(np.ascontiguousarray(value)).digest()
        if isinstance(value, Transform | Affine | Warp | Grid | HeadScan):
            return content([getattr(value, part.name) for part in dataclasses.fields(value)])
        return value

    def recalling(*arguments, **options):
        key = content([arguments, options]), tuple(options)
        result = results[key] = (
            results.pop(key) if key in results else function(*arguments, **options)
        )
        for oldest in list(results)[:-most]:
            results.pop(oldest, None)
        return result

    return recalling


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


def ball(centre_mm, radius_mm, voxel_mm=2):
    """A mask on FSL's grid of MNI space."""
    shape = tuple(n // voxel_mm + 1 for n in (180, 216, 180))
    grid = Grid(shape, nib.affines.from_matvec(voxel_mm * np.eye(3), (-90, -126, -72)))
    offsets = grid.coordinates() - np.reshape(centre_mm, (3, 1, 1, 1)).astype(np.float32)
    return Image((offsets**2).sum(axis=0) <= radius_mm**2, grid.affine)


def write_patients(folder, count, centre_mm=(-40, -10, 20)):
    """Balls of lesion round a centre, a table of them, and a score that falls where they cover it."""
    random, lines = np.random.default_rng(0), ["subject,mask,score,age,sex"]
    for n in range(count):
        offset, radius, age = (
            random.normal(0, 10, 3),
            random.uniform(10, 20),
            random.integers(40, 90),
        )
        lesion = ball(centre_mm + offset, radius, 4)
        brain = resample_labels(human_atlas().mask, lesion.grid).data
        save(folder / f"masks/{n}.nii.gz", lesion.with_data(lesion.data & brain))
        score = random.normal(10 - 5 * (np.linalg.norm(offset) < radius) - age / 20)
        lines.append(f"{n},masks/{n}.nii.gz,{score:.3f},{age},{'FMm'[n % 3]}")
    (folder / "scores.csv").write_text("\n".join(lines))
    return folder / "scores.csv"


def reproduce(thesis, folder, *, only="", done=()):
    """Run a section of docs/reproducing.md in `folder`: lines that hold `only`, and are not `done`."""
    page = (Path(__file__).parents[1] / "docs/reproducing.md").read_text()
    section = page.partition(f"\n## {thesis}")[2].partition("\n## ")[0]
    lines = re.findall(r"^ictus (.*)", section, re.M)
    assert set(done) <= set(lines)
    chosen = [line for line in lines if only in line and line not in done]
    assert chosen
    # Drawing would take most of the time.
    with (
        chdir(folder),
        patch("matplotlib.figure.Figure.savefig"),
        patch("matplotlib.layout_engine.ConstrainedLayoutEngine.execute"),
    ):
        for line in chosen:
            result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
            assert result.exit_code == 0, result.output
