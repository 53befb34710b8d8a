"""MRI of the injured brain.

The names in `__all__` are the public interface: one function per command, and three scores. Each
command takes paths, writes into the folder `output`, and returns what it wrote to summary.json.
The subpackages are internal, and may change.
"""

from importlib import import_module
from typing import Any

from ictus.core.errors import InputError
from ictus.core.version import __version__

# Imported on first use, so that `ictus --help` starts at once.
_MODULES = {
    "apply_transform": "transform",
    "build_connectome": "connectome",
    "build_fod_template": "fod_template",
    "build_template": "template",
    "classify_dce": "classification",
    "cluster_dce": "classification",
    "compute_statistics": "statistics",
    "denoise_dwi": "denoising",
    "estimate_fod": "fibres",
    "extract_surfaces": "surfaces",
    "fit_dce": "kinetics",
    "fit_dwi": "fitting",
    "import_scans": "importing",
    "make_atlas": "atlases",
    "map_anatomy": "anatomy",
    "map_leakage": "leakage",
    "map_manganese": "manganese",
    "map_t1": "t1map",
    "measure_atlas_regions": "routes",
    "preprocess_dwi": "preprocessing",
    "register_images": "registration",
    "remove_gibbs": "denoising",
    "run_demo": "demo",
    "run_study": "run",
    "segment_bundles": "bundles",
    "segment_lesion": "lesion",
    "summarise_study": "group",
    "sweep_repeatability": "connectome",
    "track_fibres": "fibres",
    "train_dce_classifier": "classification",
}
__all__ = ["InputError", "__version__"]
_SCORES = ("alignment_consistency", "curve_variation", "structure_dice")
__all__ += [*_MODULES, *_SCORES]


def __getattr__(name: str) -> Any:
    if name in _SCORES:
        return getattr(import_module("ictus.surfaces.scores"), name)
    if name not in _MODULES:
        raise AttributeError(f"module 'ictus' has no attribute '{name}'")
    return getattr(import_module(f"ictus.pipeline.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
