from pathlib import Path
from typing import Annotated

import typer

import ictus
from ictus.cli.shared import Output, Quiet, Threads, file_option, flag, running


def import_(
    source: Annotated[
        Path, typer.Argument(help="A folder or archive of DICOM, Bruker or Varian files.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="BIDS", help="The data set to add to.")
    ],
    subject: Annotated[str, typer.Option(metavar="ID", help="The subject's label.")],
    session: Annotated[str | None, typer.Option(metavar="ID", help="The session's label.")] = None,
    overrides: Annotated[Path | None, file_option("A table of series and kind.")] = None,
    patient: Annotated[
        str | None, typer.Option(metavar="ID", help="The scanner's ID, if there are several.")
    ] = None,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Convert one session's scanner files to BIDS, and print what each series was taken for.

    No scan is overwritten. Names and dates are not carried over; faces are.
    """
    with running(quiet) as show:
        show(
            ictus.import_scans(
                source,
                subject=subject,
                output=output,
                session=session,
                overrides=overrides,
                patient=patient,
                threads=threads,
            )
        )


def atlas(
    template: Annotated[Path, typer.Argument(help="The atlas's image, best a T2.")],
    labels: Annotated[Path, typer.Argument(help="Its label map.")],
    table: Annotated[Path, typer.Argument(help="The labels' names: ITK-SNAP, CSV or plain.")],
    output: Output,
    mask: Annotated[Path | None, file_option("Brain mask, if the template has a skull.")] = None,
    fa: Annotated[Path | None, file_option("An FA or other anisotropy map.")] = None,
    colour_fa: Annotated[
        Path | None, file_option("Colour FA, as three volumes along the stored axes.")
    ] = None,
    axes: Annotated[
        str | None, typer.Option(metavar="RAS", help="Where the stored axes truly point.")
    ] = None,
    split_sides: Annotated[bool, flag("--split-sides", "Part each label at the midline.")] = False,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Make and check an atlas folder for --atlas, from the files that you downloaded.

    Tenfold voxels and misnamed axes are mended, and reported.
    """
    with running(quiet) as show:
        show(
            ictus.make_atlas(
                template,
                labels,
                table,
                mask=mask,
                fa=fa,
                colour_fa=colour_fa,
                axes=axes,
                split_sides=split_sides,
                output=output,
                threads=threads,
            )
        )
