from pathlib import Path
from typing import Annotated

import typer

import ictus
from ictus.cli.shared import (
    MniRegions,
    MniTracts,
    Output,
    Quiet,
    Threads,
    file_option,
    numbers,
    running,
)
from ictus.core.choices import Contrast


def lesion(
    output: Output,
    dwi: Annotated[Path | None, file_option("Trace DWI, or a series with its .bval.")] = None,
    adc: Annotated[Path | None, file_option("ADC map, in any usual unit.")] = None,
    b0: Annotated[Path | None, file_option("The b = 0 image.")] = None,
    flair: Annotated[Path | None, file_option("FLAIR.")] = None,
    t2: Annotated[Path | None, file_option("T2.")] = None,
    t1: Annotated[Path | None, file_option("T1.")] = None,
    b_value: Annotated[float | None, typer.Option(help="In s/mm^2, if there is no .bval.")] = None,
    bval: Annotated[Path | None, file_option("The DWI's b-values, if not beside it.")] = None,
    mask: Annotated[Path | None, file_option("Use this lesion mask.", "--mask", "--lesion")] = None,
    box_mm: Annotated[
        str | None,
        typer.Option(
            "--box", metavar="X,Y,Z,X,Y,Z", help="Guided: two corners, in world mm (RAS)."
        ),
    ] = None,
    threshold: Annotated[float | None, typer.Option(help="Guided: for the first scan.")] = None,
    flair_threshold: Annotated[float | None, typer.Option(help="Guided: for the FLAIR.")] = None,
    reference: Annotated[Path | None, file_option("A mask to score the result against.")] = None,
    trust_headers: Annotated[
        list[Contrast] | None,
        typer.Option("--trust-header", help="Do not align this scan; may be repeated."),
    ] = None,
    tracts: MniTracts = None,
    regions: MniRegions = None,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Outline and measure a stroke lesion.

    Any one scan will do; DWI with ADC or b0 is best. Results lie on the grid of the first scan
    in the order below. With --box and --threshold it is the guided method of Kala 2022.
    """
    with running(quiet) as show:
        show(
            ictus.segment_lesion(
                dwi=dwi,
                adc=adc,
                b0=b0,
                flair=flair,
                t2=t2,
                t1=t1,
                b_value=b_value,
                bval=bval,
                mask=mask,
                box_mm=numbers(box_mm, "--box"),
                threshold=threshold,
                flair_threshold=flair_threshold,
                reference=reference,
                trust_headers=trust_headers or (),
                tracts=tracts,
                regions=regions,
                output=output,
                threads=threads,
            )
        )
