from pathlib import Path
from typing import Annotated

import typer

import ictus
from ictus.cli.shared import AtlasFolder, LesionFile, Output, Quiet, Threads, file_option, running
from ictus.core.choices import DEFAULT_LESION_HANDLING, LesionHandling, Warping

Handling = Annotated[
    LesionHandling,
    typer.Option(help="Leave the lesion out, or fill it from the other side."),
]
Surfaces = Annotated[
    Path | None, typer.Option(metavar="DIR", help="lddmm: a FreeSurfer subject's surfaces.")
]
Ends = Annotated[Path | None, file_option("lddmm: your own ends of curves: side, curve, x, y, z.")]


def anat(
    image: Annotated[Path, typer.Argument(help="T1; or T2, FLAIR or b0.")],
    output: Output,
    lesion: LesionFile = None,
    atlas: AtlasFolder = None,
    freesurfer: Annotated[Path | None, file_option("This person's aparc+aseg.")] = None,
    lesion_handling: Handling = DEFAULT_LESION_HANDLING,
    model: Annotated[
        Warping, typer.Option(help="lddmm also matches surfaces and sulci.")
    ] = Warping.DIFFEO,
    surfaces: Surfaces = None,
    ends: Ends = None,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Brain mask, bias field, tissues, parcels and their volumes.

    The scan may have its skull or not. With no --lesion, old infarcts are sought and left out.
    """
    with running(quiet) as show:
        show(
            ictus.map_anatomy(
                image,
                lesion=lesion,
                atlas=atlas,
                freesurfer=freesurfer,
                lesion_handling=lesion_handling,
                model=model,
                surfaces=surfaces,
                ends=ends,
                output=output,
                threads=threads,
            )
        )
