import gc
import os
import shutil

# Test processes run side by side, and idle threads that spin would starve the others.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The workers keep freed memory, in huge pages; else each large array is paged in anew.
os.environ.setdefault("GLIBC_TUNABLES", "glibc.malloc.hugetlb=1:glibc.malloc.mmap_max=0")

import numpy as np
import pytest
from helpers import CHROMIUM_FLAGS, DATA, remembered, save
from hypothesis import settings
from playwright.sync_api import sync_playwright

from ictus.anatomy import brain as brain_finder
from ictus.anatomy import head, mapping, nuclei
from ictus.cli.process import tuned
from ictus.core.resample import resample_averaged
from ictus.core.runtime import using_threads
from ictus.impact.disconnection import Paths
from ictus.io.packaged import human_atlas
from ictus.lesion import detection
from ictus.simulate.patient import Phantom, simulate_visit

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        pytest.skip("the real scans are absent; set ICTUS_DATA to their folder")
    return DATA


@pytest.fixture(scope="session")
def brain():
    """The template in 3 mm voxels."""
    template = human_atlas().template
    return resample_averaged(template, template.grid.with_spacing(3))


@pytest.fixture(scope="session")
def visit():
    return simulate_visit(Phantom(human_atlas()), 1, np.random.default_rng(1))


@pytest.fixture(scope="session")
def scans(visit, tmp_path_factory):
    """The simulated visit and its truth as files, in a folder with an awkward name."""
    folder = tmp_path_factory.mktemp("scans") / "Jiří's scans"
    folder.mkdir()
    images = visit.scans | {"lesion": visit.lesion, "leak": visit.leak}
    return {name: save(folder / f"{name}.nii.gz", image) for name, image in images.items()}


@pytest.fixture(scope="session", autouse=True)
def shared_work():
    """Many tests start from the same scan. What follows from its voxels alone is worked out once."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(detection, "predict", remembered(detection.predict))
        patch.setattr(brain_finder, "_by_outline", remembered(brain_finder._by_outline, 200))
        patch.setattr(head, "align_scans", remembered(head.align_scans))
        patch.setattr(mapping, "register_diffeo", remembered(mapping.register_diffeo, 30))
        patch.setattr(nuclei, "register_diffeo", remembered(nuclei.register_diffeo))
        patch.setattr(mapping, "tissue_fractions", remembered(mapping.tissue_fractions, 5))
        patch.setattr(Paths, "of", remembered(Paths.of, 2))
        yield


@pytest.fixture(scope="session", autouse=True)
def settings_of_the_process(worker_id):
    """As the command's. Beside other workers, a test takes one thread unless it asks for more."""
    gc.freeze()  # what the tests imported need not be searched for garbage again
    with tuned(), using_threads(None if worker_id == "master" else 1):
        yield


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A worker takes a whole file, or all the files that start from the shared visit.

    The long groups come first, so that no worker ends alone.
    """
    on_visit = {item.path.stem for item in items if "visit" in item.fixturenames}
    first = ["visit", "test_cohort", "test_stats", "test_manual", "test_demo", "test_rodent_demo"]

    def group(item):
        return "visit" if item.path.stem in on_visit else item.path.stem

    for item in items:
        item.add_marker(pytest.mark.xdist_group(group(item)))
    items.sort(key=lambda item: first.index(group(item)) if group(item) in first else len(first))


@pytest.fixture(scope="module")
def browser():
    if not shutil.which("chromium"):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as driver:
        yield driver.chromium.launch(
            executable_path=shutil.which("chromium"), args=CHROMIUM_FLAGS.split()
        )
