"""The reports of links between parcels."""

from collections.abc import Sequence

from ictus.core.atlas import Parcellation
from ictus.core.image import Array
from ictus.report.model import Listing, Picture, Row, Rows, Section, number
from ictus.report.tracts import matrix_picture

_LINK_COLUMNS = {
    "link": "Link",
    "streamlines": "Streamlines",
    "density": "Density",
    "percentage": "Percentage",
    "mean_length_mm": "Length (mm)",
}


def describe_connectome(counts: Array, nodes: Parcellation, links: Rows) -> Section:
    return Section(
        "Connectome",
        f"{int(counts.sum()) // 2:,} streamlines join {len(nodes.regions)} parcels.",
        evidence=[_matrix(counts, nodes), Listing("Motor network", _LINK_COLUMNS, links)],
    )


def describe_network(
    visits: Sequence[tuple[Array, Parcellation]], links: Rows, tracked: int, how: str
) -> Section:
    """Each visit has its matrix of streamline counts, and its nodes."""
    listing = Listing("Motor network", {"session": "Visit"} | _LINK_COLUMNS, links)
    return Section(
        "Connectome",
        "The motor network was measured on one parcellation.",
        evidence=[*(_matrix(*visit) for visit in visits), listing],
        methods=[
            f"{tracked:,} deterministic streamlines were tracked per visit, along {how}, "
            "and none through dead tissue."
        ],
    )


def describe_repeatability(rows: Rows, steadiest: Row) -> Section:
    columns = {key: key.replace("_", " ") for key in rows[0]}
    return Section(
        "Repeatability",
        f"At best, the percentage measure varies by {number(steadiest['percentage_cv_percent'], '%')}.",
        evidence=[
            Listing(
                "Mean over the motor links that were found; and over all pairs of regions",
                columns,
                rows,
            )
        ],
    )


def _matrix(counts: Array, nodes: Parcellation) -> Picture:
    return matrix_picture(counts, [f"{r.side} {r.lobe}" for _, r in sorted(nodes.regions.items())])
