"""Pictures made pixel by pixel, which for slices is many times quicker than a plotting library."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from PIL import Image as Pixels
from PIL import ImageColor, ImageDraw, ImageFont

from ictus.core.image import Array
from ictus.io.packaged import package_file
from ictus.report.model import number

WIDTH_PIXELS = 1296
BAR_PIXELS = 30
_THUMBNAIL_PIXELS = 150
GREYS = ("#000000", "#ffffff")
HEAT = ("#d40000", "#ff8c00", "#ffff40")
SIGNED = ("#9cf3ff", "#1f5bff", "#555555", "#e02000", "#ffff40")


@dataclass(frozen=True)
class Scale:
    """`label` names the quantity, with its unit."""

    label: str
    low: float
    high: float
    colours: Sequence[str] = HEAT

    def paint(self, values: Array) -> Array:
        stops = np.array([rgb(colour) for colour in self.colours])
        ramp = np.linspace(0, len(stops) - 1, 256)
        table = np.stack([np.interp(ramp, np.arange(len(stops)), own) for own in stops.T], axis=1)
        shares = np.clip((np.nan_to_num(values) - self.low) / (self.high - self.low or 1), 0, 1)
        return table.astype(np.uint8).take(np.rint(255 * shares).astype(np.uint8), axis=0)


def rgb(colour: str) -> Array:
    return np.array(ImageColor.getrgb(colour)[:3], np.uint8)


def enlarged(plane: Array, size: tuple[int, int], *, smooth: bool = True) -> Array:
    """A plane of a canonical volume as rows of pixels: the right, or the front, lies on the left."""
    if plane.ndim == 3:
        return np.stack([enlarged(own, size) for own in np.moveaxis(plane, 2, 0)], axis=2)
    upright = Pixels.fromarray(np.ascontiguousarray(plane[::-1, ::-1].T, np.float32))
    method = Pixels.Resampling.BILINEAR if smooth else Pixels.Resampling.NEAREST
    return np.asarray(upright.resize(size, method))


def rim(mask: Array, size: tuple[int, int], *, bold: bool = False) -> Array:
    """The pixels just outside a mask, so that the smallest focus is seen and nothing of it is hidden."""
    if not mask.any():
        return np.zeros(size[::-1], bool)
    shares = enlarged(mask, size)
    grown = inside = shares >= min(0.45, shares.max())
    for _ in range(1 + bold):
        wide = np.pad(grown, 1, "edge")
        grown = grown | wide[2:, 1:-1] | wide[:-2, 1:-1] | wide[1:-1, 2:] | wide[1:-1, :-2]
    return grown & ~inside


class Sheet:
    def __init__(self, width: int, height: int) -> None:
        self.image = Pixels.new("RGB", (width, height))
        self._pen = ImageDraw.Draw(self.image, "RGBA")

    def paste(self, pixels: Array, x: int, y: int) -> None:
        self.image.paste(Pixels.fromarray(pixels), (x, y))

    def write(self, text: str, x: float, y: float, anchor: str = "la", size: int = 15) -> None:
        """`anchor` is Pillow's: left, middle or right, and then ascender, middle or descender."""
        if text := " ".join(text.split()):
            left, top, right, bottom = self._pen.textbbox((x, y), text, _font(size), anchor)
            self._pen.rectangle((left - 2, top - 2, right + 2, bottom + 2), (0, 0, 0, 150))
            self._pen.text((x, y), text, "white", _font(size), anchor)

    def colour_bar(self, scale: Scale, right: int, top: int) -> None:
        left, middle = right - 180, top + BAR_PIXELS // 2
        self.paste(
            scale.paint(np.linspace(scale.low, scale.high, 120)[None].repeat(12, 0)),
            left,
            middle - 6,
        )
        self._pen.rectangle((left - 1, middle - 7, left + 120, middle + 6), outline="#999999")
        low, high = (f"{float(number(end)):g}" for end in (scale.low, scale.high))
        self.write(low, left - 6, middle, "rm")
        self.write(scale.label, left - 26 - _font(15).getlength(low), middle, "rm")
        self.write(high, left + 126, middle, "lm")


def data_uri(image: Pixels.Image, kind: str = "jpeg", quality: int = 85) -> str:
    buffer = io.BytesIO()
    image.save(buffer, kind, quality=quality, subsampling=0, compress_level=3)
    return f"data:image/{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"


def thumbnail_of(pixels: Array) -> str:
    small = Pixels.fromarray(pixels)
    small.thumbnail((_THUMBNAIL_PIXELS, _THUMBNAIL_PIXELS))
    return data_uri(small)


@cache
def _font(size: int) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(package_file("matplotlib", "mpl-data/fonts/ttf/DejaVuSans.ttf"), size)
