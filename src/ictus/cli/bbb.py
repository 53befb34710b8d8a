from pathlib import Path
from typing import Annotated

import typer

import ictus
from ictus.cli.shared import LesionFile, Output, Quiet, Threads, file_option, numbers, running
from ictus.core.choices import LeakageMethod, Neighbourhood

Marks = list[str] | None


def bbb(
    pre: Annotated[Path, typer.Argument(help="T1 before contrast.")],
    post: Annotated[Path, typer.Argument(help="T1 about three minutes after gadolinium.")],
    output: Output,
    lesion: LesionFile = None,
    compartments: Annotated[Path | None, file_option("Compartments from `ictus lesion`.")] = None,
    method: Annotated[
        LeakageMethod, typer.Option(help="'robust' also matches shading and contrast.")
    ] = LeakageMethod.ROBUST,
    neighbourhood: Annotated[
        Neighbourhood | None, typer.Option(help="Of the t-test; by default, to suit the voxels.")
    ] = None,
    eye_points_mm: Annotated[
        Marks,
        typer.Option("--eye", metavar="X,Y,Z", help="A point in the vitreous; may be repeated."),
    ] = None,
    sinus_points_mm: Annotated[
        Marks, typer.Option("--sinus", metavar="X,Y,Z", help="A point in a sinus; may be repeated.")
    ] = None,
    eye_mask: Annotated[Path | None, file_option("A mask in the vitreous.")] = None,
    sinus_mask: Annotated[Path | None, file_option("A mask in a sinus.")] = None,
    vessel_filter: Annotated[
        bool | None,
        typer.Option(help="Leave out vessels and dura; by default, unless 'published'."),
    ] = None,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Map blood-brain barrier leakage (Chassidim 2013, Kala 2017).

    Masks and points, in world mm, are in the space of PRE. The references are found unless given.
    """
    with running(quiet) as show:
        show(
            ictus.map_leakage(
                pre,
                post,
                lesion=lesion,
                compartments=compartments,
                method=method,
                neighbourhood=neighbourhood,
                eye_mask=eye_mask,
                sinus_mask=sinus_mask,
                eye_points_mm=[numbers(point, "--eye") for point in eye_points_mm or ()],
                sinus_points_mm=[numbers(point, "--sinus") for point in sinus_points_mm or ()],
                vessel_filter=vessel_filter,
                output=output,
                threads=threads,
            )
        )
