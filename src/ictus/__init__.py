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
    "alignment_consistency": "surfaces.scores",
    "apply_transform": "pipeline.transform",
    "build_connectome": "pipeline.connectome",
    "build_fod_template": "pipeline.fod_template",
    "build_template": "pipeline.template",
    "classify_dce": "pipeline.classification",
    "cluster_dce": "pipeline.classification",
    "compute_statistics": "pipeline.statistics",
    "curve_variation": "surfaces.scores",
    "denoise_dwi": "pipeline.denoising",
    "estimate_fod": "pipeline.fibres",
    "extract_surfaces": "pipeline.surfaces",
    "fit_dce": "pipeline.kinetics",
    "fit_dwi": "pipeline.fitting",
    "import_scans": "pipeline.importing",
    "make_atlas": "pipeline.atlases",
    "map_anatomy": "pipeline.anatomy",
    "map_leakage": "pipeline.leakage",
    "map_manganese": "pipeline.manganese",
    "map_t1": "pipeline.t1map",
    "measure_atlas_regions": "pipeline.routes",
    "preprocess_dwi": "pipeline.preprocessing",
    "register_images": "pipeline.registration",
    "remove_gibbs": "pipeline.denoising",
    "review_results": "review.server",
    "run_demo": "pipeline.demo",
    "run_study": "pipeline.run",
    "segment_bundles": "pipeline.bundles",
    "segment_lesion": "pipeline.lesion",
    "structure_dice": "surfaces.scores",
    "summarise_study": "pipeline.group",
    "sweep_repeatability": "pipeline.connectome",
    "track_fibres": "pipeline.fibres",
    "train_dce_classifier": "pipeline.classification",
}
__all__ = ["InputError", "__version__"]
__all__ += _MODULES


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'ictus' has no attribute '{name}'")
    return getattr(import_module(f"ictus.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
