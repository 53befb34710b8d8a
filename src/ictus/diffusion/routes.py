"""Ways from an atlas into a diffusion scan, and the choice among them (Pereira 2019).

Through the T2, the warp sees fine anatomy but not the diffusion scan's own distortion. Through FA
or colour FA it sees the white matter itself; there the mean diffusivity shows it the ventricles.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ictus.anatomy.animal import flattened, place_template
from ictus.anatomy.brain import template_metric
from ictus.core.atlas import Atlas
from ictus.core.choices import Metric, Route
from ictus.core.filters import smooth
from ictus.core.image import Array, Image
from ictus.core.runtime import announce
from ictus.core.transform import Transform
from ictus.register.diffeo import Schedule, register_diffeo
from ictus.register.linear import register_linear
from ictus.register.pair import outside_lesion
from ictus.register.turning import turned

_SCHEDULE = Schedule(iterations=(30, 40, 30), field_sigma=0.6, window_radius=2)
_POLISH = Schedule(iterations=(12,), field_sigma=0.6, window_radius=2)
CHANNELS = {Route.COLOUR_FA: (0, 1, 2), Route.RED: (0,), Route.GREEN: (1,), Route.BLUE: (2,)}


@dataclass(frozen=True, eq=False)
class Target:
    """A diffusion scan's maps, all on the grid of `b0`, and zero outside the brain."""

    b0: Image
    fa: Array
    md: Array
    v1: Array
    lesion: Array


def stretch_t2(t2: Image, b0: Image, rigid: Transform, atlas: Atlas) -> Transform:
    """From one to the other, with the stretch that distortion leaves. Both are stripped."""
    source, target = (flattened(scan, scan.data > 0, atlas.unit_mm) for scan in (t2, b0))
    return register_linear(source, target, starts=[rigid.matrix], stiffness=1.0).moving_to_fixed


def find_routes(
    target: Target, atlas: Atlas, routes: Iterable[Route], through_t2: Transform | None
) -> dict[Route, Transform]:
    """Atlas-to-diffusion transforms. The one `through_t2`, if there is a T2, also starts the others."""
    b0 = flattened(target.b0, target.b0.data > 0, atlas.unit_mm)
    linear = (
        place_template(b0, atlas.coarse).inverse()
        if through_t2 is None
        else Transform.from_matrix(through_t2.matrix)
    )
    # The atlas is blurred as the thick slices blur the animal.
    blur_mm = 0.29 * np.linalg.norm(
        np.linalg.inv(linear.matrix)[:3, :3] @ b0.affine[:3, :3], axis=1
    )

    def warp(
        pairs: list[tuple[Array, Array]],
        start: Transform,
        schedule: Schedule,
        metric: Metric = Metric.CORRELATION,
    ) -> Transform:
        return register_diffeo(
            [(smooth(atlas.template.with_data(m), blur_mm), b0.with_data(f)) for m, f in pairs],
            start,
            metrics=[metric] * len(pairs),
            fixed_mask=outside_lesion(b0, target.lesion),
            voxel_mm=max(b0.grid.spacing.min(), 2 * atlas.unit_mm),
            schedule=schedule,
        )

    csf, grey, white = (prior.data for prior in atlas.priors)
    fluid = (3 * csf + 0.75 * (grey + white), np.clip(target.md, 0, 3))
    found: dict[Route, Transform] = {}
    for route in routes:
        announce(f"Carrying the labels through {route}")
        if route is Route.T2:
            metric = template_metric(atlas, b0, linear.inverse())
            found[route] = through_t2 or warp(
                [(atlas.template.data, b0.data)], linear, _SCHEDULE, metric
            )
        elif route is Route.FA:
            found[route] = warp(
                [fluid, (_on_template(atlas, "fa", 0.12 * grey + 0.65 * white), target.fa)],
                linear,
                _SCHEDULE,
            )
        else:
            # The colours are the atlas's, so the fibres turn with the transform as it is found.
            theirs, found[route] = _on_template(atlas, "colour_fa", grey), linear
            for schedule in (_SCHEDULE, _POLISH):
                ours = (
                    np.abs(turned(target.v1, b0.grid, found[route].inverse()))
                    * target.fa[..., None]
                )
                found[route] = warp(
                    [fluid, *((theirs[..., n], ours[..., n]) for n in CHANNELS[route])],
                    found[route],
                    schedule,
                )
    return found


def _on_template(atlas: Atlas, name: str, otherwise: Array) -> Array:
    return atlas.maps[name].data if name in atlas.maps else otherwise


class RouteChoice:
    """For each white region, the route of highest mean R; for the rest, the best over those.

    Both sides of a region, and all sessions that are added, get the same route.
    """

    def __init__(self) -> None:
        self.ratios: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
        self.shared: set[str] | None = None

    def add(self, rows: Iterable[Mapping[str, Any]]) -> None:
        """One session's rows, with `region`, `tissue`, `route` and any `r_ratio`."""
        routes = set()
        for row in rows:
            routes.add(str(row["route"]))
            if row["tissue"] == "white" and row.get("r_ratio") not in (None, "n/a"):
                self.ratios[row["region"]][row["route"]].append(float(row["r_ratio"]))
        self.shared = routes if self.shared is None else self.shared & routes

    def means(self, region: str) -> dict[str, float]:
        return {
            route: float(np.mean(values)) for route, values in self.ratios.get(region, {}).items()
        }

    def route_of(self, region: str) -> str:
        """A tie goes to FA."""
        routes = sorted(self.shared or (), key=lambda route: (route != Route.FA, route))
        voters = [self.means(name) for name in ([region] if region in self.ratios else self.ratios)]
        return max(
            routes, key=lambda route: sum(means.get(route, 0) for means in voters), default=""
        )
