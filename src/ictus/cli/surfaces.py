from pathlib import Path
from typing import Annotated

import typer

import ictus
from ictus.cli.shared import LesionFile, Output, Quiet, Threads, file_option, running
from ictus.core.choices import Warping

Lesions = Annotated[
    list[Path] | None,
    file_option("A lesion mask for each of the first scans, in order.", "--lesion"),
]
Rounds = Annotated[int, typer.Option(metavar="N", help="Rounds of warping and averaging.")]


def surfaces(
    t1: Annotated[Path, typer.Argument(help="A whole-brain T1, in voxels of about 1 mm.")],
    output: Output,
    lesion: LesionFile = None,
    freesurfer: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Use this FreeSurfer subject's surfaces.")
    ] = None,
    ends: Annotated[
        Path | None, file_option("Your own ends of curves: side, curve, x, y, z.")
    ] = None,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Cortical and ventricle surfaces, and sulcal and gyral curves, as GIFTI (Du 2011)."""
    with running(quiet) as show:
        show(
            ictus.extract_surfaces(
                t1, lesion=lesion, freesurfer=freesurfer, ends=ends, output=output, threads=threads
            )
        )


def template(
    scans: Annotated[list[Path], typer.Argument(help="Scans of one contrast.")],
    output: Output,
    lesions: Lesions = None,
    rounds: Rounds = 3,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Average a group's scans into a study template, with lesions left out (Guimond 2000).

    They should all have their skull, or all be stripped.
    """
    with running(quiet) as show:
        show(
            ictus.build_template(
                scans, lesions=lesions or (), rounds=rounds, output=output, threads=threads
            )
        )


def infarct(
    scans: Annotated[list[Path], typer.Argument(help="Healthy T1s.")],
    output: Output,
    shape: Annotated[Path, file_option("A lesion mask in MNI space.")],
    labels: Annotated[
        list[Path] | None, file_option("Each scan's labels, in order, in FreeSurfer's numbers.")
    ] = None,
    model: Annotated[Warping, typer.Option(help="The mapping to score.")] = Warping.LDDMM,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Put a simulated infarct into healthy brains, and score their atlas mapping (Soon 2013)."""
    with running(quiet) as show:
        show(
            ictus.score_with_infarct(
                scans, shape=shape, labels=labels or (), model=model, output=output, threads=threads
            )
        )
