"""The named curves and sulcal regions, in terms of the labels of Destrieux 2010."""

from typing import NamedTuple

FORWARD, UP = (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)


class Course(NamedTuple):
    """A curve runs along `axis` of the atlas through `labels`: those parts of them that lie
    near the labels `beside`, and in front of `behind_mm`.
    """

    labels: tuple[int, ...]
    axis: tuple[float, float, float]
    beside: tuple[int, ...] = ()
    behind_mm: float = -200.0


COURSES = {
    "superior frontal sulcus": Course((55,), FORWARD),
    "inferior frontal sulcus": Course((53,), FORWARD),
    "precentral sulcus": Course((69, 70), UP),
    "central sulcus": Course((46,), UP),
    "postcentral sulcus": Course((68,), UP),
    "intraparietal sulcus": Course((57,), FORWARD),
    "Sylvian sulcus": Course((41, 49), (0.0, 0.7, -0.7)),
    "anterior superior temporal sulcus": Course((74,), FORWARD, behind_mm=-50),
    "inferior temporal sulcus": Course((73,), FORWARD),
    "callosal sulcus": Course((67,), FORWARD),
    "parieto-occipital sulcus": Course((66,), (0.0, -0.6, 0.8)),
    "calcarine sulcus": Course((45,), FORWARD),
    "olfactory sulcus": Course((64,), FORWARD),
    "collateral sulcus": Course((62,), FORWARD),
    "precentral gyrus": Course((29,), UP),
    "postcentral gyrus": Course((28,), UP),
    "superior temporal gyrus": Course((34,), FORWARD),
    "middle temporal gyrus": Course((38,), FORWARD),
    "intraparietal gyrus": Course((27,), FORWARD, beside=(57,)),
    "superior frontal gyrus": Course((16,), FORWARD, beside=(55,)),
    "lateral occipital gyrus": Course((19,), UP),
    "lingual gyrus": Course((22,), FORWARD, beside=(45,)),
    "cuneus gyrus": Course((11,), FORWARD, beside=(45,)),
    "anterior cuneus border": Course((11,), UP, beside=(66,)),
    "posterior precuneus border": Course((30,), UP, beside=(66,)),
    "paracentral gyrus": Course((3,), FORWARD),
}

# Numbered from 1, in this order.
SULCAL_REGIONS = {
    "central": (46,),
    "precentral": (69, 70),
    "postcentral": (68,),
    "superior frontal": (55,),
    "inferior frontal": (53,),
    "intraparietal": (57,),
    "superior temporal": (74,),
    "inferior temporal": (73,),
    "posterior Sylvian": (41,),
    "circular insular": (48, 49, 50),
    "calcarine": (45,),
    "parieto-occipital": (66,),
    "collateral": (62,),
    "occipitotemporal": (61,),
    "olfactory": (64,),
    "callosal": (67,),
    "marginal cingulate": (47,),
}
