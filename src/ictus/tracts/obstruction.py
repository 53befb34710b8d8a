"""The obstacle experiment (Kala 2022): what becomes of a bundle when dead signal is put in its way."""

from dataclasses import dataclass, replace

from numpy.random import Generator

from ictus.core.image import Array
from ictus.core.series import Series
from ictus.simulate.obstacles import obstacle, with_obstacle
from ictus.tracts.bundles import Terrain
from ictus.tracts.deconvolution import Response, deconvolve
from ictus.tracts.orientations import low_shell_maps
from ictus.tracts.peaks import find_peaks

PLACES = {"midway": 25, "at an end": 6}  # nodes of the centroid
_REACH_MM = 40.0


@dataclass(frozen=True, eq=False)
class Experiment:
    """A series, and what was made of it while it was whole."""

    series: Series
    brain: Array
    response: Response
    terrain: Terrain

    def obstacle(self, centroid: Array, place: str, shape: str, size_mm: float) -> Array:
        node, grid = PLACES[place], self.series.image.grid
        along = centroid[node + 4] - centroid[node - 4]
        return obstacle(grid, shape, centroid[node], along, size_mm, _REACH_MM) & self.brain

    def obstructed(self, lesion: Array, signal: str, random: Generator) -> Terrain:
        """Only the obstacle's own voxels change, so only they are fitted again."""
        spoilt = with_obstacle(self.series, self.brain, lesion, signal, random)
        fa, peaks = self.terrain.fa.data.copy(), self.terrain.peaks.copy()
        fa[lesion] = low_shell_maps(spoilt, lesion)["fa"]
        fod = deconvolve(spoilt.image.data[lesion], spoilt.gradients, self.response)
        peaks[lesion] = find_peaks(fod[:, : fod.shape[1] - len(self.response.isotropic)].copy())
        return replace(self.terrain, fa=self.terrain.fa.with_data(fa), peaks=peaks, lesion=lesion)
