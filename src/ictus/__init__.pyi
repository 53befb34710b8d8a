# Written by scripts/write_stub.py from the commands' own signatures: run `make stub`.
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Literal, TypeAlias

from nibabel.filebasedimages import FileBasedImage
from numpy import ndarray
from pandas import DataFrame

from ictus.commands.import_ import import_scans as import_scans
from ictus.commands.shared.result import Result as Result
from ictus.core import choices
from ictus.core.errors import InputError as InputError
from ictus.core.version import __version__ as __version__
from ictus.review.server import review_results as review_results
from ictus.study.demo import run_demo as run_demo
from ictus.study.run import run_study as run_study
from ictus.surfaces.scores import alignment_consistency as alignment_consistency
from ictus.surfaces.scores import curve_variation as curve_variation
from ictus.surfaces.scores import structure_dice as structure_dice

_Path: TypeAlias = str | PathLike[str]
_Image: TypeAlias = _Path | FileBasedImage
_Table: TypeAlias = _Path | DataFrame
__all__ = [
    "InputError",
    "Result",
    "__version__",
    "alignment_consistency",
    "apply_transform",
    "build_connectome",
    "build_fod_template",
    "build_template",
    "classify_dce",
    "cluster_dce",
    "compute_statistics",
    "curve_variation",
    "denoise_dwi",
    "estimate_fod",
    "extract_surfaces",
    "fit_dce",
    "fit_dwi",
    "import_scans",
    "make_atlas",
    "map_anatomy",
    "map_leakage",
    "map_manganese",
    "map_symptoms",
    "map_t1",
    "measure_atlas_regions",
    "measure_impact",
    "measure_tracts",
    "obstruct_bundles",
    "preprocess_dwi",
    "register_images",
    "remove_gibbs",
    "review_results",
    "run_demo",
    "run_study",
    "score_with_infarct",
    "segment_bundles",
    "segment_lesion",
    "structure_dice",
    "summarise_study",
    "sweep_repeatability",
    "track_fibres",
    "train_dce_classifier",
]

def apply_transform(
    source: _Image | DataFrame,
    transforms: Sequence[_Path] | _Path,
    *,
    like: _Image | None = None,
    interpolation: choices.Interpolation | Literal["linear", "labels"] | None = None,
    invert: bool = False,
    fsl_input: _Image | None = None,
    fsl_reference: _Image | None = None,
    output: _Path | None = None,
    threads: int | None = None,
) -> Result:
    """Move an image or streamlines into the space of `like`, or a table of points (x, y, z in world mm).

    Transforms apply in the order given, with one interpolation; `invert` reverses the whole
    chain. Unless `interpolation` says otherwise, masks and label maps are told from their values.
    A FLIRT matrix also needs the two images that it was made for.
    """

def build_connectome(
    tracts: _Path,
    parcels: _Image,
    *,
    regions: _Table | None = None,
    maps: Mapping[str, _Image] | None = None,
    lesion: _Image | None = None,
    output: _Path | None = None,
    threads: int | None = None,
) -> Result:
    """Matrices between grey parcels: count, density, percentage, mean length, and each map's mean.

    `regions` is a table of the labels, if they are not FreeSurfer's. All must share one world space.
    """

def build_fod_template(
    series: Sequence[_Image] | _Image,
    *,
    masks: Sequence[_Image] | _Image = (),
    lesions: Sequence[_Image] | _Image = (),
    atlas: _Path | None = None,
    labels: _Image | None = None,
    regions: _Table | None = None,
    only: Sequence[str] = (),
    count: int = 1000,
    rounds: int = 3,
    output: _Path | None = None,
    threads: int | None = None,
) -> Result:
    """The mean fibre orientations of preprocessed series, tracts in them, and each scan's fibre density.

    Tracts are seeded in `labels` on the first series, which `regions` names, or else in the white
    regions of an animal's `atlas`. `only` picks regions by name, with * as a wildcard.
    """

def build_template(
    scans: Sequence[_Image] | _Image,
    *,
    lesions: Sequence[_Image] | _Image = (),
    rounds: int = 3,
    output: _Path | None = None,
    threads: int | None = None,
) -> Result:
    """The mean of a group's scans in their mean shape, with each one's transform to it.

    The scans share one contrast, and are all stripped or all not. `lesions` holds a mask for each
    of the first scans, in their order; lesioned voxels enter neither the warps nor the mean.
    """

def classify_dce(
    series: _Image,
    *,
    classifier: _Path | None = None,
    mask: _Image | None = None,
    times_s: Sequence[float] | None = None,
    frame_s: float | None = None,
    baseline_frames: int | None = None,
    high_enhancement: float = 1.0,
    output: _Path | None = None,
    threads: int | None = None,
) -> Result:
    """Label each voxel with a trained `classifier`, or without one, by the seven curve classes."""

def cluster_dce(
    series: _Image,
    *,
    mask: _Image | None = None,
    times_s: Sequence[float] | None = None,
    frame_s: float | None = None,
    baseline_frames: int | None = None,
    method: choices.Clustering | Literal["kmeans", "mean-shift"] = "kmeans",
    k: int = 3,
    bandwidth: float | None = None,
    maps: Mapping[str, _Image] | None = None,
    valid: _Image | None = None,
    output: _Path | None = None,
    threads: int | None = None,
) -> Result:
    """Cluster the enhancement curves in `mask`; cluster 1 enhances least.

    `maps`, such as Kps and fPV, are averaged per cluster: over its `valid` voxels, if those are given.
    """

def compute_statistics(
    table: _Table,
    *,
    test: choices.StatisticalTest
    | Literal[
        "welch",
        "student",
        "paired",
        "wilcoxon",
        "mann-whitney",
        "anova",
        "repeated-anova",
        "mixed",
        "pearson",
        "spearman",
    ] = "welch",
    measures: Sequence[str] = (),
    between: str | None = None,
    within: Sequence[str] = (),
    against: str | None = None,
    subject: str | None = None,
    per: Sequence[str] = (),
    where: Sequence[str] = (),
    lesion_side: bool = False,
    output: _Path | None = None,
    threads: int | None = None,
) -> Result:
    """One test on each measure of a table, with the false discovery rate held over them all.

    The table has a column per measure, or the columns `measure` and `value`. `between` names the
    groups' column, and `within` those that vary in a subject. `against` is the column or measure to
    correlate with. `where` keeps rows, as "region=thalamus"; it and `measures` take * as a wildcard.
    `lesion_side` renames left and right to "lesion side" and "other side", in links too.
    """

def denoise_dwi(
    dwi: _Image, *, rician: bool = False, output: _Path | None = None, threads: int | None = None
) -> Result:
    """MP-PCA denoising, with noise and SNR maps. `rician` also removes the noise floor's bias."""

def estimate_fod(
    dwi: _Image,
    *,
    bval: _Path | ndarray | None = None,
    bvec: _Path | ndarray | None = None,
    model: choices.FibreModel | Literal["csd", "dsi", "qball"] = "csd",
    mask: _Image | None = None,
    lesion: _Image | None = None,
    single_tissue: bool = False,
    sharpening: float = -0.75,
    keep_gradients: bool = False,
    output: _Path | None = None,
    threads: int | None = None,
) -> Result:
    """Orientation distributions in MRtrix's harmonics, and their three largest peaks in world axes.

    Deconvolution is multi-tissue where the shells allow, and takes its response outside the
    `lesion`. `sharpening`, from 0 to -3, is for DSI and Q-ball.
    """

def extract_surfaces(
    t1: _Image,
    *,
    lesion: _Image | None = None,
    freesurfer: _Path | None = None,
    ends: _Table | None = None,
    output: _Path | None = None,
    threads: int | None = None,
) -> Result:
    """White, pial, mid and ventricle surfaces, and 26 curves per hemisphere, as GIFTI.

    `freesurfer` is a subject's folder, whose white and pial surfaces are used. `ends` is a table
    of side, curve, x, y and z, with two rows for each curve whose ends the user has chosen.
    """

def fit_dce(
    series: _Image,
    *,
    model: choices.KineticModel
    | Literal["patlak", "tofts", "extended-tofts", "uptake", "exchange"] = "patlak",
    times_s: Sequence[float] | None = None,
    frame_s: float | None = None,
    baseline_frames: int | None = None,
    mask: _Image | None = None,
    is_concentration: bool = False,
    t1map: _Image | None = None,
    t1_ms: float | None = None,
    flip_degrees: float | None = None,
    tr_ms: float | None = None,
    relaxivity: float = 4.5,
    input_table: _Table | None = None,
    input_mask: _Image | None = None,
    population: choices.Population | Literal["parker", "georgiou", "mcgrath"] | None = None,
    blood_t1_ms: float = 1600.0,
    haematocrit: float = 0.42,
    delay_s: float = 0.0,
    fit_delay: bool = False,
    colour_scale: Sequence[float] | None = None,
    output: _Path | None = None,
    threads: int | None = None,
) -> Result:
    """Model-free features of a dynamic series and, given a T1 and an input function, a kinetic model.

    `input_table` has a column `time` (s) and one of `plasma` or `blood` (mM). Blood, from there,
    from `input_mask` or from a `population`, becomes plasma through the `haematocrit`. The tissue
    lags the input by `delay_s`; `fit_delay` also searches -5 to 15 s round that in each voxel.
    `colour_scale` is the fPV and the Kps that the picture shows as full red and full green.
    """

def fit_dwi(
    dwi: _Image,
    *,
    bval: _Path | ndarray | None = None,
    bvec: _Path | ndarray | None = None,
    model: choices.DiffusionModel | Literal["dti", "dki", "wmti"] | None = None,
    estimator: choices.Estimator | Literal["weighted", "constrained", "restore"] = "weighted",
    mask: _Image | None = None,
    noise: _Image | None = None,
    wmti_solver: choices.WmtiSolver | Literal["exact", "regression"] = "exact",
    keep_gradients: bool = False,
    output: _Path | None = None,
    threads: int | None = None,
) -> Result:
    """Tensor, kurtosis or WMTI-Watson maps; by default, the fullest model that the shells allow.

    Diffusivities are in um^2/ms, and `v1` is in world axes. RESTORE needs the `noise` map from
    before denoising. Without one it takes that which ictus wrote with `dwi`, or estimates one.
    So does the `wmti_solver` regression, which errs less in noise, but leans on a prior.
    """

def make_atlas(
    template: _Image,
    labels: _Image,
    table: _Table,
    *,
    mask: _Image | None = None,
    fa: _Image | None = None,
    colour_fa: _Image | None = None,
    axes: str | None = None,
    split_sides: bool = False,
    output: _Path | None = None,
    threads: int | None = None,
) -> Result:
    """Make an atlas folder: stripped, at true size, in RAS, with a tidy table.

    `axes` says where the template's stored axes truly point, as "RIA"; a rodent's are otherwise
    found from its shape and its labels' names. The three volumes of `colour_fa` lie along its stored axes.
    """

def map_anatomy(
    image: _Image,
    *,
    lesion: _Image | None = None,
    atlas: _Path | None = None,
    freesurfer: _Image | None = None,
    lesion_handling: choices.LesionHandling | Literal["mask", "mirror"] = "mask",
    model: choices.Warping | Literal["diffeo", "lddmm"] = "diffeo",
    surfaces: _Path | None = None,
    ends: _Table | None = None,
    output: _Path | None = None,
    threads: int | None = None,
) -> Result:
    """Brain mask, bias field, tissues, parcels and their volumes, from a T1, T2, FLAIR or b0.

    With no `lesion` mask, old infarcts are sought and left out. `atlas` is an atlas folder, and
    `freesurfer` this person's aparc+aseg; either takes the place of the packaged parcels.
    The `model` lddmm also finds, matches and saves surfaces and curves. It takes FreeSurfer's
    `surfaces` (a subject's folder) and the curves' `ends`, as `extract_surfaces` does.
    """

def map_leakage(
    pre: _Image,
    post: _Image,
    *,
    lesion: _Image | None = None,
    compartments: _Image | None = None,
    method: choices.LeakageMethod | Literal["robust", "published"] = "robust",
    neighbourhood: choices.Neighbourhood | Literal["2d", "3d"] | None = None,
    eye_mask: _Image | None = None,
    sinus_mask: _Image | None = None,
    eye_points_mm: Sequence[Sequence[float]] = (),
    sinus_points_mm: Sequence[Sequence[float]] = (),
    vessel_filter: bool | None = None,
    output: _Path | None = None,
    threads: int | None = None,
) -> Result:
    """Map barrier leakage from a T1 before and one after gadolinium, on the grid of `pre`.

    `lesion`, or `compartments` as `segment_lesion` numbers them, lie in the space of `pre`; so do
    the masks and world points that replace the automatic references. The `vessel_filter` leaves out
    vessels, dura and choroid plexus; the published method has none, unless it is asked for.
    """

def map_manganese(
    t1map: _Image | None = None,
    *,
    relaxivity: float | None = None,
    calibration: _Table | None = None,
    baselines: Sequence[_Image] | _Image = (),
    baseline_table: _Table | None = None,
    labels: _Image | None = None,
    regions: _Table | None = None,
    atlas: _Path | None = None,
    t2: _Image | None = None,
    output: _Path | None = None,
    threads: int | None = None,
) -> Result:
    """Manganese in mM, from a T1 map and a `relaxivity` (per mM per s) or a `calibration` table.

    `baselines` are T1 maps without manganese: the animal's own, or a control group's. Regions come
    from `labels` on the map, or from an `atlas` folder by way of a `t2` in the map's space.
    A calibration alone gives the relaxivity.
    """

def map_symptoms(
    table: _Table,
    *,
    score: str,
    covariates: Sequence[str] = (),
    run: _Path | None = None,
    worse: choices.Direction | Literal["lower", "higher"] | None = None,
    control_volume: bool = True,
    min_overlap: int | None = None,
    permutations: int = 5000,
    random_seed: int = 0,
    tracts: _Path | None = None,
    regions: _Image | None = None,
    output: _Path | None = None,
    threads: int | None = None,
) -> Result:
    """Where lesions go with a score: by voxel, parcel and bundle, and in one multivariate model.

    `table` has a `mask` column of paths to masks in MNI space. Or it has a subject column, and `run`
    is the output of `ictus run`; or it is that output, and the scores are in participants.tsv.
    The test is two-sided unless `worse` says which scores are the bad ones. A voxel is tested where
    `min_overlap` patients have a lesion: by default a twentieth of them, but 5 to 10.
    """

def map_t1(
    series: Sequence[_Image] | _Image,
    *,
    model: choices.T1Model | Literal["ir", "look-locker", "vfa"] = "ir",
    times_ms: Sequence[float] | None = None,
    angles_degrees: Sequence[float] | None = None,
    tr_ms: float | None = None,
    segment_lines: int | None = None,
    b1: _Image | None = None,
    mask: _Image | None = None,
    denoise: bool = False,
    shortest_ms: float = 100.0,
    longest_ms: float = 3000.0,
    output: _Path | None = None,
    threads: int | None = None,
) -> Result:
    """A T1 map in seconds, zero where the fit is not valid, from one series or a file per frame.

    With `segment_lines` and `tr_ms`, Look-Locker times are those of each segment's first line, and
    one time alone starts segments that follow without a gap.
    """

def measure_atlas_regions(
    maps: _Path,
    *,
    atlas: _Path,
    t2: _Image | None = None,
    lesion: _Image | None = None,
    route: choices.Route
    | Literal["t2", "fa", "colour-fa", "colour-fa-red", "colour-fa-green", "colour-fa-blue"]
    | None = None,
    output: _Path | None = None,
    threads: int | None = None,
) -> Result:
    """Diffusion metrics in an atlas's regions. `maps` is the output folder of `fit_dwi`.

    Every route that the atlas allows is tried, unless one is named; that of a single colour channel,
    only then. The `lesion` lies on the `t2` if there is one, and else on the maps; it is left out.
    """

def measure_impact(
    mask: _Image,
    *,
    tracts: _Path | None = None,
    regions: _Image | None = None,
    output: _Path | None = None,
    threads: int | None = None,
) -> Result:
    """Arterial territory, ASPECTS and disconnection, from a lesion mask in MNI space.

    `tracts` is a file of streamlines in MNI space, or a folder with one file per bundle. `regions`
    is a label atlas in MNI space, with its names in a table of the same stem.
    """

def measure_tracts(
    tracts: Sequence[_Path] | _Path,
    *,
    fod: _Image | None = None,
    maps: Mapping[str, _Image] | None = None,
    output: _Path | None = None,
    threads: int | None = None,
) -> Result:
    """Lengths, fibre density and profiles of your own tracts: a .tck, .trk or .trx file for each.

    Fibre density needs the `fod`, or a peaks image. All must share one world space.
    """

def obstruct_bundles(
    dwi: _Image,
    *,
    t1: _Image | None = None,
    mask: _Image | None = None,
    only: Sequence[str] = ("FPT_left", "ILF_left"),
    shapes: Sequence[choices.ObstacleShape | Literal["wall", "ball", "ring"]] = (),
    sizes_mm: Sequence[float] = (),
    signals: Sequence[choices.ObstacleSignal | Literal["zero", "mean", "high"]] = (),
    count: int = 300,
    output: _Path | None = None,
    threads: int | None = None,
) -> Result:
    """Put obstacles across bundles of a healthy, preprocessed series, and see what tracking makes of them.

    By default, every shape at two sizes and with every signal; always both midway and at an end.
    Each bundle is tracked with the obstacle given as a lesion, and again with nothing said of it.
    """

def preprocess_dwi(
    dwi: _Image,
    *,
    bval: _Path | ndarray | None = None,
    bvec: _Path | ndarray | None = None,
    sidecar: _Path | None = None,
    join: Sequence[_Image] | _Image = (),
    reverse: _Image | None = None,
    anatomy: _Image | None = None,
    mask: _Image | None = None,
    atlas: _Path | None = None,
    phase_direction: str | None = None,
    average: bool = False,
    skip_denoise: bool = False,
    skip_degibbs: bool = False,
    skip_motion: bool = False,
    keep_gradients: bool = False,
    remove_bias: bool = False,
    to_mni: bool = False,
    output: _Path | None = None,
    threads: int | None = None,
) -> Result:
    """Denoise, dering, undistort and align a diffusion series, with one resampling.

    The susceptibility field comes from `reverse` (a b0 or series with the opposite phase
    encoding), or else from `anatomy` (a T2 or T1). `phase_direction` is i, j or k, with a minus for
    the reverse, where the sidecar gives none. `average` merges repeated volumes first. An animal
    needs its `atlas` folder. `join` are further shells or runs on the same grid, with their tables beside them.
    """

def register_images(
    moving: _Image,
    fixed: _Image,
    *,
    model: choices.Model | Literal["rigid", "scaled", "affine", "diffeo", "lddmm"] = "diffeo",
    metric: choices.Metric
    | Literal[
        "auto", "correlation", "correlation-ratio", "mutual-information", "squared-difference"
    ] = "auto",
    lesion: _Image | None = None,
    labels: _Image | None = None,
    moving_mask: _Image | None = None,
    fixed_mask: _Image | None = None,
    moving_channels: Sequence[_Image] | _Image = (),
    fixed_channels: Sequence[_Image] | _Image = (),
    lesion_handling: choices.LesionHandling | Literal["mask", "mirror"] = "mask",
    without: Sequence[
        choices.MatchTerm | Literal["image", "curves", "cortex", "ventricles", "atlas", "detail"]
    ] = (),
    landmarks: _Table | None = None,
    moving_surfaces: _Path | None = None,
    fixed_surfaces: _Path | None = None,
    moving_ends: _Table | None = None,
    fixed_ends: _Table | None = None,
    output: _Path | None = None,
    threads: int | None = None,
) -> Result:
    """Register `moving` to `fixed`. The `lesion` is the fixed image's, the `labels` the moving one's.

    Masks hold the voxels that count. Further channels, in pairs, also drive the warp; each must
    already be aligned with its side's first image. The model lddmm is for human brains; it can go
    `without` any term, and takes `landmarks`, a table of moving_x to fixed_z in world mm. It also
    takes each brain's FreeSurfer `surfaces` and curve `ends`, as `extract_surfaces` does.
    """

def remove_gibbs(
    dwi: _Image,
    *,
    slice_axis: int | None = None,
    output: _Path | None = None,
    threads: int | None = None,
) -> Result:
    """Remove Gibbs ringing. `slice_axis` (0, 1 or 2, as stored) is by default the sidecar's, or 2."""

def score_with_infarct(
    scans: Sequence[_Image] | _Image,
    *,
    shape: _Image,
    labels: Sequence[_Image] | _Image = (),
    model: choices.Warping | Literal["diffeo", "lddmm"] = "lddmm",
    output: _Path | None = None,
    threads: int | None = None,
) -> Result:
    """Map healthy T1s to the atlas with and without a simulated old infarct, and score both.

    `shape` is a lesion mask in MNI space. `labels` are each scan's own, in FreeSurfer's numbers.
    Curve variation and alignment consistency need two scans or more.
    """

def segment_bundles(
    dwi: _Image | None = None,
    *,
    bval: _Path | ndarray | None = None,
    bvec: _Path | ndarray | None = None,
    peaks: _Image | None = None,
    fa: _Image | None = None,
    t1: _Image | None = None,
    lesion: _Image | None = None,
    mask: _Image | None = None,
    maps: Mapping[str, _Image] | None = None,
    rules: _Path | None = None,
    only: Sequence[str] = (),
    count: int = 3000,
    random_seed: int = 0,
    file_format: choices.TractFormat | Literal["tck", "trk", "trx"] = "tck",
    keep_gradients: bool = False,
    output: _Path | None = None,
    threads: int | None = None,
) -> Result:
    """Find named bundles, their profiles, and what the lesion has done to each.

    Give a preprocessed `dwi`, or `peaks` and `fa`. The `lesion` may lie on the T1's grid. `maps` are
    further images to profile, by name; `rules` is a TOML file of the user's own bundles.
    """

def segment_lesion(
    *,
    dwi: _Image | None = None,
    adc: _Image | None = None,
    b0: _Image | None = None,
    flair: _Image | None = None,
    t2: _Image | None = None,
    t1: _Image | None = None,
    b_value: float | None = None,
    bval: _Path | ndarray | None = None,
    mask: _Image | None = None,
    box_mm: Sequence[float] | None = None,
    threshold: float | None = None,
    flair_threshold: float | None = None,
    reference: _Image | None = None,
    trust_headers: Sequence[
        choices.Contrast | Literal["dwi", "adc", "b0", "flair", "t2", "t1"]
    ] = (),
    tracts: _Path | None = None,
    regions: _Image | None = None,
    output: _Path | None = None,
    threads: int | None = None,
) -> Result:
    """Outline and measure a stroke lesion, on the grid of the first scan that is given.

    It is automatic, unless `mask` is the user's own outline, or `box_mm` (two world corners,
    x y z x y z) and a `threshold` ask for the guided method. `threshold` is for the DWI, or for
    the first scan if there is none. `reference` is a mask to score against. The b-value comes
    from `b_value` (s/mm^2), the file `bval`, or the .bval beside the DWI. The scans named in
    `trust_headers` are left where their headers put them. `tracts` and `regions` are those of
    `measure_impact`.
    """

def summarise_study(
    bids: _Path,
    derivatives: _Path,
    *,
    group_by: str | None = None,
    scatter: Sequence[str] = (),
    flip_to: choices.Side | Literal["left", "right"] | None = None,
    output: _Path | None = None,
    threads: int | None = None,
) -> Result:
    """Gather a finished run into `measures.tsv` and `profiles.tsv`, joined with the BIDS tables.

    `group_by` is a column of participants.tsv, `group` by default. `scatter` names two measures to
    plot against each other, each as step:measure or step:region:side:measure. With `flip_to`, lesions
    that lie mostly on the other side are mirrored in the overlap map.
    """

def sweep_repeatability(
    scans: Sequence[_Image] | _Image,
    *,
    model: choices.FibreModel | Literal["csd", "dsi", "qball"] = "dsi",
    count: int = 200000,
    people: Sequence[str] = (),
    output: _Path | None = None,
    threads: int | None = None,
) -> Result:
    """The coefficient of variation between preprocessed repeat scans: of the motor links, and of all pairs.

    It is swept over the turning angle and, for DSI and Q-ball, the sharpening and one or two ODFs.
    `people` says whose each scan is; the figures are then means over people.
    """

def track_fibres(
    fod: _Image,
    *,
    algorithm: choices.Algorithm
    | Literal["deterministic", "probabilistic", "double-odf"] = "probabilistic",
    plain_peaks: _Image | None = None,
    seeds: _Image | None = None,
    include: Sequence[_Image] | _Image = (),
    exclude: Sequence[_Image] | _Image = (),
    mask: _Image | None = None,
    white_matter: _Image | None = None,
    count: int = 10000,
    step_mm: float | None = None,
    angle_degrees: float = 45.0,
    cutoff: float = 0.1,
    min_length_mm: float | None = None,
    max_length_mm: float | None = None,
    random_seed: int = 0,
    file_format: choices.TractFormat | Literal["tck", "trk", "trx"] = "tck",
    output: _Path | None = None,
    threads: int | None = None,
) -> Result:
    """Streamlines through an FOD, or through a peaks image of 3, 9 or 12 volumes.

    By default they are seeded anywhere, step half a voxel, and run from 5 to 100 voxels.
    Double-ODF tracking also takes `plain_peaks`, as `estimate_fod` writes them.
    """

def train_dce_classifier(
    series: Sequence[_Image] | _Image,
    *,
    labels: Sequence[_Image] | _Image,
    features: choices.Features | Literal["two", "five", "curve"] = "five",
    times_s: Sequence[float] | None = None,
    frame_s: float | None = None,
    baseline_frames: int | None = None,
    output: _Path | None = None,
    threads: int | None = None,
) -> Result:
    """Train a classifier from one series and one label map (clusters, or drawn regions) per animal."""
