from pathlib import Path
from typing import Annotated

import typer

from ictus.cli.shared import AtlasFolder, LesionFile, Output, Quiet, Threads, call, file_option
from ictus.core.choices import LesionHandling, Warping

Handling = Annotated[
    LesionHandling | None,
    typer.Option(help="Leave the lesion out, or fill it from the other side."),
]


def anat(
    image: Annotated[Path, typer.Argument(help="T1; or T2, FLAIR or b0.")],
    output: Output,
    lesion: LesionFile = None,
    atlas: AtlasFolder = None,
    freesurfer: Annotated[Path | None, file_option("This person's aparc+aseg.")] = None,
    lesion_handling: Handling = None,
    model: Annotated[
        Warping | None, typer.Option(help="lddmm also matches surfaces and sulci.")
    ] = None,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Brain mask, bias field, tissues, parcels and their volumes.

    The scan may have its skull or not. With no --lesion, old infarcts are sought and left out.
    """
    call("map_anatomy", locals())
