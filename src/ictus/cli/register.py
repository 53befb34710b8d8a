from pathlib import Path
from typing import Annotated

import typer

import ictus
from ictus.cli.anat import Ends, Handling, Surfaces
from ictus.cli.shared import Output, Quiet, Threads, file_option, running
from ictus.core.choices import DEFAULT_LESION_HANDLING, Interpolation, MatchTerm, Metric, Model


def register(
    moving: Annotated[Path, typer.Argument(help="The image to move.")],
    fixed: Annotated[Path, typer.Argument(help="The image to move it onto.")],
    output: Output,
    model: Annotated[Model, typer.Option(help="'scaled' has nine parameters.")] = Model.DIFFEO,
    metric: Annotated[Metric, typer.Option(help="'auto' suits any two contrasts.")] = Metric.AUTO,
    lesion: Annotated[Path | None, file_option("FIXED's lesion.")] = None,
    labels: Annotated[Path | None, file_option("MOVING's labels, to carry along.")] = None,
    moving_mask: Annotated[Path | None, file_option("MOVING's voxels that count.")] = None,
    fixed_mask: Annotated[Path | None, file_option("FIXED's voxels that count.")] = None,
    moving_channels: Annotated[
        list[Path] | None, file_option("Another contrast of MOVING.", "--moving-channel")
    ] = None,
    fixed_channels: Annotated[
        list[Path] | None, file_option("Its partner for FIXED.", "--fixed-channel")
    ] = None,
    lesion_handling: Handling = DEFAULT_LESION_HANDLING,
    without: Annotated[
        list[MatchTerm] | None, typer.Option(help="lddmm: switch a term off.")
    ] = None,
    landmarks: Annotated[Path | None, file_option("lddmm: a table of moving_x to fixed_z.")] = None,
    moving_surfaces: Surfaces = None,
    fixed_surfaces: Surfaces = None,
    moving_ends: Ends = None,
    fixed_ends: Ends = None,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Register one scan to another, and save the transform both ways.

    Both should have their skull, or both be stripped; otherwise give masks. The model lddmm
    (Du 2011) strips human T1s itself, and also matches their surfaces and sulci.
    """
    with running(quiet) as show:
        show(
            ictus.register_images(
                moving,
                fixed,
                model=model,
                metric=metric,
                lesion=lesion,
                labels=labels,
                moving_mask=moving_mask,
                fixed_mask=fixed_mask,
                moving_channels=moving_channels or (),
                fixed_channels=fixed_channels or (),
                lesion_handling=lesion_handling,
                without=without or (),
                landmarks=landmarks,
                moving_surfaces=moving_surfaces,
                fixed_surfaces=fixed_surfaces,
                moving_ends=moving_ends,
                fixed_ends=fixed_ends,
                output=output,
                threads=threads,
            )
        )


def transform(
    source: Annotated[
        Path, typer.Argument(help="An image, streamlines, or a table of x, y, z in world mm.")
    ],
    transforms: Annotated[
        list[Path], typer.Argument(help="ictus .json, ITK or FLIRT files, in the order applied.")
    ],
    output: Output,
    like: Annotated[Path | None, file_option("An image with the grid to land on.")] = None,
    interpolation: Annotated[
        Interpolation | None, typer.Option(help="By default, told from the values.")
    ] = None,
    invert: Annotated[bool, typer.Option("--invert", help="Go the other way.")] = False,
    fsl_input: Annotated[Path | None, file_option("The -in of a FLIRT matrix.")] = None,
    fsl_reference: Annotated[Path | None, file_option("The -ref of a FLIRT matrix.")] = None,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Move images, labels, points or streamlines through transforms, with one interpolation."""
    with running(quiet) as show:
        show(
            ictus.apply_transform(
                source,
                transforms,
                like=like,
                interpolation=interpolation,
                invert=invert,
                fsl_input=fsl_input,
                fsl_reference=fsl_reference,
                output=output,
                threads=threads,
            )
        )
