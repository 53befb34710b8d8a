"""What all pictures share: colours, and the way into a page."""

import base64
import io
from collections.abc import Sequence

from matplotlib.figure import Figure

from ictus.report.model import Picture

# Okabe and Ito's colours, which stay apart for colour-blind readers.
RED, YELLOW, BLUE, GREEN = "#ff5a36", "#f0e442", "#56b4e9", "#00c08b"
ORANGE, PINK, GREY = "#e69f00", "#cc79a7", "#9aa3b0"
SERIES = ("#0072b2", "#d55e00", "#009e73", PINK, ORANGE, BLUE, "#555555")
WIDTH_INCHES = 10.8


def literal(text: object) -> str:
    """Text that matplotlib will not read as a formula."""
    return str(text).replace("$", r"\$")


def picture(
    figure: Figure, caption: str, legend: Sequence[tuple[str, str]] = (), *, photo: bool = False
) -> Picture:
    kind, buffer = "jpeg" if photo else "png", io.BytesIO()
    options = {"quality": 88, "subsampling": 0} if photo else None
    figure.savefig(buffer, format=kind, dpi=120, pil_kwargs=options)
    uri = f"data:image/{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"
    return Picture(caption, uri, legend)
