"""Named choices of the commands. Free of heavy imports, as `ictus --help` reads them."""

from enum import StrEnum
from typing import TypeVar

from ictus.core.errors import InputError


class Model(StrEnum):
    RIGID = "rigid"
    SCALED = "scaled"  # rigid, plus one scale per axis: nine parameters
    AFFINE = "affine"
    DIFFEO = "diffeo"
    LDDMM = "lddmm"


class Warping(StrEnum):
    DIFFEO = "diffeo"
    LDDMM = "lddmm"


class MatchTerm(StrEnum):
    IMAGE = "image"
    CURVES = "curves"
    CORTEX = "cortex"
    VENTRICLES = "ventricles"
    ATLAS = "atlas"  # pairs of points that both brains' atlas maps bring together
    DETAIL = "detail"  # small greedy steps after the flow


class Metric(StrEnum):
    AUTO = "auto"
    CORRELATION = "correlation"
    CORRELATION_RATIO = "correlation-ratio"
    MUTUAL_INFORMATION = "mutual-information"
    SQUARED_DIFFERENCE = "squared-difference"


class LesionHandling(StrEnum):
    MASK = "mask"
    MIRROR = "mirror"


DEFAULT_LESION_HANDLING = LesionHandling.MASK


class Interpolation(StrEnum):
    LINEAR = "linear"
    LABELS = "labels"


class Contrast(StrEnum):
    DWI = "dwi"
    ADC = "adc"
    B0 = "b0"
    FLAIR = "flair"
    T2 = "t2"
    T1 = "t1"


class Neighbourhood(StrEnum):
    SLICE = "2d"
    VOLUME = "3d"


class LeakageMethod(StrEnum):
    ROBUST = "robust"
    PUBLISHED = "published"


class DiffusionModel(StrEnum):
    DTI = "dti"
    DKI = "dki"
    WMTI = "wmti"


class Estimator(StrEnum):
    WEIGHTED = "weighted"
    CONSTRAINED = "constrained"
    RESTORE = "restore"


class WmtiSolver(StrEnum):
    EXACT = "exact"
    REGRESSION = "regression"


class Route(StrEnum):
    T2 = "t2"
    FA = "fa"
    COLOUR_FA = "colour-fa"
    RED = "colour-fa-red"
    GREEN = "colour-fa-green"
    BLUE = "colour-fa-blue"


class ObstacleShape(StrEnum):
    WALL = "wall"
    BALL = "ball"
    RING = "ring"


class ObstacleSignal(StrEnum):
    ZERO = "zero"
    MEAN = "mean"
    HIGH = "high"


class FibreModel(StrEnum):
    CSD = "csd"
    DSI = "dsi"
    QBALL = "qball"


class Algorithm(StrEnum):
    DETERMINISTIC = "deterministic"
    PROBABILISTIC = "probabilistic"
    DOUBLE_ODF = "double-odf"


class TractFormat(StrEnum):
    TCK = "tck"
    TRK = "trk"
    TRX = "trx"


class T1Model(StrEnum):
    INVERSION_RECOVERY = "ir"
    LOOK_LOCKER = "look-locker"
    VARIABLE_FLIP = "vfa"


class KineticModel(StrEnum):
    PATLAK = "patlak"
    TOFTS = "tofts"
    EXTENDED_TOFTS = "extended-tofts"
    UPTAKE = "uptake"
    EXCHANGE = "exchange"


class Population(StrEnum):
    PARKER = "parker"
    GEORGIOU = "georgiou"
    MCGRATH = "mcgrath"


class Clustering(StrEnum):
    KMEANS = "kmeans"
    MEAN_SHIFT = "mean-shift"


class Features(StrEnum):
    TWO = "two"
    FIVE = "five"
    CURVE = "curve"


class StatisticalTest(StrEnum):
    WELCH = "welch"
    STUDENT = "student"
    PAIRED = "paired"
    WILCOXON = "wilcoxon"
    MANN_WHITNEY = "mann-whitney"
    ANOVA = "anova"
    REPEATED_ANOVA = "repeated-anova"
    MIXED = "mixed"
    PEARSON = "pearson"
    SPEARMAN = "spearman"


class SeriesKind(StrEnum):
    T1 = "t1"
    CONTRAST_T1 = "contrast-t1"
    UNIFORM_T1 = "uniform-t1"
    T2 = "t2"
    PD = "pd"
    FLAIR = "flair"
    TRACE = "trace"
    ADC = "adc"
    B0 = "b0"
    DIFFUSION = "diffusion"
    REVERSED_B0 = "reversed-b0"
    INVERSION = "inversion"
    LOOK_LOCKER = "look-locker"
    FLIP_ANGLE = "flip-angle"
    DYNAMIC = "dynamic"
    SKIP = "skip"


Choice = TypeVar("Choice", bound=StrEnum)


def choose(kind: type[Choice], value: str, option: str) -> Choice:
    """The member of `kind` that a caller named."""
    try:
        return kind(value)
    except ValueError:
        raise InputError(option, f"'{value}' is unknown", f"Choose {', '.join(kind)}") from None


class Direction(StrEnum):
    LOWER = "lower"
    HIGHER = "higher"


class Side(StrEnum):
    LEFT = "left"
    RIGHT = "right"
