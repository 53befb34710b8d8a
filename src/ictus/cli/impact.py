from pathlib import Path
from typing import Annotated

import typer

import ictus
from ictus.cli.shared import MniRegions, MniTracts, Output, Quiet, Threads, flag, running
from ictus.core.choices import Direction


def impact(
    mask: Annotated[Path, typer.Argument(help="A lesion mask in MNI space, from any tool.")],
    output: Output,
    tracts: MniTracts = None,
    regions: MniRegions = None,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Territory, ASPECTS and disconnection, from a mask alone.

    `ictus lesion` gives the same from scans. Disconnection is judged by other people's
    streamlines (Griffis 2021), so it needs no diffusion scan.
    """
    with running(quiet) as show:
        show(
            ictus.measure_impact(
                mask, tracts=tracts, regions=regions, output=output, threads=threads
            )
        )


def symptoms(
    table: Annotated[
        Path,
        typer.Argument(help="A table with a `mask` column of paths, or the output of `ictus run`."),
    ],
    output: Output,
    score: Annotated[str, typer.Option(metavar="COLUMN", help="The score to map.")],
    covariates: Annotated[
        list[str] | None,
        typer.Option(
            "--covariate", "--covariates", metavar="COLUMN", help="To control; may be repeated."
        ),
    ] = None,
    run: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Take the table's subjects' masks from here.")
    ] = None,
    worse: Annotated[
        Direction | None, typer.Option(help="Which scores are the bad ones; else two-sided.")
    ] = None,
    ignore_volume: Annotated[
        bool, flag("--ignore-volume", "Do not control lesion volume.")
    ] = False,
    min_overlap: Annotated[
        int | None, typer.Option(metavar="N", help="Fewest patients with a lesion in a voxel.")
    ] = None,
    permutations: Annotated[int, typer.Option(metavar="N")] = 5000,
    random_seed: Annotated[int, typer.Option(metavar="N")] = 0,
    tracts: MniTracts = None,
    regions: MniRegions = None,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Map where lesions go with a symptom.

    By voxel, parcel and bundle, with family-wise error by permutation (Winkler 2014), and in one
    multivariate model. Masks must lie in MNI space.
    """
    with running(quiet) as show:
        show(
            ictus.map_symptoms(
                table,
                score=score,
                covariates=[name for text in covariates or () for name in text.split(",")],
                run=run,
                worse=worse,
                control_volume=not ignore_volume,
                min_overlap=min_overlap,
                permutations=permutations,
                random_seed=random_seed,
                tracts=tracts,
                regions=regions,
                output=output,
                threads=threads,
            )
        )
