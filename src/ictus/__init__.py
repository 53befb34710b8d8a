"""MRI of the injured brain.

The names in `__all__` are the public interface: one function per command, and three scores. Each
command takes paths, nibabel images or data frames, and returns a `Result`: the summary, with its
images and tables. It writes into the folder `output`, if there is one.
The subpackages are internal, and may change.
"""

from importlib import import_module
from typing import Any

from ictus.core.errors import InputError
from ictus.core.version import __version__

# Imported on first use, so that `ictus --help` starts at once.
_MODULES = {
    "Result": "commands.shared.result",
    "alignment_consistency": "surfaces.scores",
    "apply_transform": "commands.transform",
    "build_connectome": "commands.connectome",
    "build_fod_template": "commands.dwi.template",
    "build_template": "commands.template",
    "classify_dce": "commands.dce.classify",
    "cluster_dce": "commands.dce.cluster",
    "compute_statistics": "commands.stats",
    "curve_variation": "surfaces.scores",
    "denoise_dwi": "commands.dwi.denoise",
    "estimate_fod": "commands.dwi.fod",
    "extract_surfaces": "commands.surfaces",
    "fit_dce": "commands.dce.fit",
    "fit_dwi": "commands.dwi.fit",
    "import_scans": "commands.import_",
    "make_atlas": "commands.atlas",
    "map_anatomy": "commands.anat",
    "map_leakage": "commands.bbb",
    "map_manganese": "commands.manganese",
    "map_symptoms": "commands.symptoms",
    "map_t1": "commands.t1map",
    "measure_atlas_regions": "commands.dwi.regions",
    "measure_impact": "commands.impact",
    "measure_tracts": "commands.tractometry",
    "obstruct_bundles": "commands.obstacles",
    "preprocess_dwi": "commands.dwi.preproc",
    "register_images": "commands.register",
    "remove_gibbs": "commands.dwi.degibbs",
    "review_results": "review.server",
    "run_demo": "study.demo",
    "run_study": "study.run",
    "score_with_infarct": "commands.infarct",
    "segment_bundles": "commands.bundles",
    "segment_lesion": "commands.lesion",
    "structure_dice": "surfaces.scores",
    "summarise_study": "study.group",
    "sweep_repeatability": "commands.repeatability",
    "track_fibres": "commands.track",
    "train_dce_classifier": "commands.dce.train",
}
__all__ = ["InputError", "__version__"]
__all__ += _MODULES


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'ictus' has no attribute '{name}'")
    return getattr(import_module(f"ictus.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
