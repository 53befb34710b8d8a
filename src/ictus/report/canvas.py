"""What all pictures share: colours, and the way into a page."""

import base64
import io
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ictus.report.model import Picture

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart for colour-blind readers.
RED, YELLOW, BLUE, GREEN = "#ff5a36", "#f0e442", "#56b4e9", "#00c08b"
ORANGE, PINK, GREY = "#e69f00", "#cc79a7", "#9aa3b0"
SERIES = ("#0072b2", "#d55e00", "#009e73", PINK, ORANGE, BLUE, "#555555")
WIDTH_INCHES = 10.8
_DPI = 120


def literal(text: object) -> str:
    """Text that matplotlib will not read as a formula."""
    return str(text).replace("$", r"\$")


def new_figure(inches: tuple[float, float], **options: Any) -> "Figure":
    # Slow to import; pages of slices, and a run with nothing left to do, never need it.
    from matplotlib.figure import Figure

    return Figure(inches, **options)


def picture(
    figure: "Figure",
    caption: str,
    legend: Sequence[tuple[str, str]] = (),
    *,
    photo: bool = False,
    vector: str = "",
) -> Picture:
    """With `vector`, a drawing of that name is saved beside the page too."""
    kind, buffer, drawing = "jpeg" if photo else "png", io.BytesIO(), io.BytesIO()
    options = {"quality": 88, "subsampling": 0} if photo else {"compress_level": 3}
    # Left to `savefig`, the layout costs one more drawing of everything.
    figure.set_dpi(_DPI)
    if (engine := figure.get_layout_engine()) is not None:
        engine.execute(figure)
        figure.set_layout_engine(None)
    figure.savefig(buffer, format=kind, dpi=_DPI, pil_kwargs=options)
    uri = f"data:image/{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"
    if vector:
        figure.savefig(drawing, format="svg", metadata={"Date": None})
    files = {f"figures/{vector}.svg": drawing.getvalue()} if vector else {}
    return Picture(caption, uri, legend, files=files)
