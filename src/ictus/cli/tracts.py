from pathlib import Path
from typing import Annotated

import typer

import ictus
from ictus.cli.dwi import Bval, Bvec, KeepGradients, Mask
from ictus.cli.shared import LesionFile, Output, Quiet, Threads, file_option, running
from ictus.core.choices import Algorithm, FibreModel, ObstacleShape, ObstacleSignal, TractFormat

Maps = Annotated[
    list[Path] | None, file_option("A map to measure, named by its file; may be repeated.", "--map")
]
Format = Annotated[TractFormat, typer.Option("--format", help="Of the streamlines.")]
RandomSeed = Annotated[int, typer.Option(help="The same seed gives the same streamlines.")]


def named(maps: list[Path] | None) -> dict[str, Path]:
    stems = [path.name.partition(".")[0] for path in maps or ()]
    return {
        stem if stems.count(stem) == 1 else f"{stem}_{n}": path
        for n, (stem, path) in enumerate(zip(stems, maps or (), strict=True), 1)
    }


def track(
    fod: Annotated[Path, typer.Argument(help="An FOD, or a peaks image.")],
    output: Output,
    algorithm: Annotated[
        Algorithm, typer.Option(help="probabilistic needs an FOD.")
    ] = Algorithm.PROBABILISTIC,
    plain_peaks: Annotated[
        Path | None, file_option("For double-odf: the unsharpened peaks.")
    ] = None,
    seeds: Annotated[Path | None, file_option("Where to seed; anywhere by default.")] = None,
    include: Annotated[list[Path] | None, file_option("A region to pass; may be repeated.")] = None,
    exclude: Annotated[
        list[Path] | None, file_option("A region to avoid; may be repeated.")
    ] = None,
    mask: Annotated[Path | None, file_option("Streamlines stop on leaving it.")] = None,
    white_matter: Annotated[
        Path | None, file_option("For double-odf: where to try the plain ODF.")
    ] = None,
    count: Annotated[int, typer.Option(help="Streamlines to keep.")] = 10_000,
    step_mm: Annotated[float | None, typer.Option(help="Half a voxel by default.")] = None,
    angle_degrees: Annotated[
        float, typer.Option("--angle", help="Sharpest turn per step, in degrees.")
    ] = 45.0,
    cutoff: Annotated[float, typer.Option(help="Least amplitude to follow.")] = 0.1,
    min_length_mm: Annotated[float | None, typer.Option(help="5 voxels by default.")] = None,
    max_length_mm: Annotated[float | None, typer.Option(help="100 voxels by default.")] = None,
    random_seed: RandomSeed = 0,
    file_format: Format = TractFormat.TCK,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Track streamlines (Tournier 2010, Daducci 2010).

    The input comes from `ictus dwi fod` or from MRtrix.
    """
    with running(quiet) as show:
        show(
            ictus.track_fibres(
                fod,
                algorithm=algorithm,
                plain_peaks=plain_peaks,
                seeds=seeds,
                include=include or (),
                exclude=exclude or (),
                mask=mask,
                white_matter=white_matter,
                count=count,
                step_mm=step_mm,
                angle_degrees=angle_degrees,
                cutoff=cutoff,
                min_length_mm=min_length_mm,
                max_length_mm=max_length_mm,
                random_seed=random_seed,
                file_format=file_format,
                output=output,
                threads=threads,
            )
        )


def bundles(
    output: Output,
    dwi: Annotated[Path | None, typer.Argument(help="A preprocessed diffusion series.")] = None,
    bval: Bval = None,
    bvec: Bvec = None,
    peaks: Annotated[Path | None, file_option("Peaks in world axes, in place of DWI.")] = None,
    fa: Annotated[Path | None, file_option("The FA that goes with --peaks.")] = None,
    t1: Annotated[Path | None, file_option("A T1, for better parcels.")] = None,
    lesion: LesionFile = None,
    mask: Mask = None,
    maps: Maps = None,
    rules: Annotated[Path | None, file_option("Your own bundles, in TOML.")] = None,
    only: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this bundle; may be repeated.")
    ] = None,
    count: Annotated[int, typer.Option(help="Streamlines to seek per bundle.")] = 3000,
    random_seed: RandomSeed = 0,
    file_format: Format = TractFormat.TCK,
    keep_gradients: KeepGradients = False,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Find 72 bundles, their profiles, and what the lesion has done to each.

    It needs a whole human brain.
    """
    with running(quiet) as show:
        show(
            ictus.segment_bundles(
                dwi,
                bval=bval,
                bvec=bvec,
                peaks=peaks,
                fa=fa,
                t1=t1,
                lesion=lesion,
                mask=mask,
                maps=named(maps),
                rules=rules,
                only=only or (),
                count=count,
                random_seed=random_seed,
                file_format=file_format,
                keep_gradients=keep_gradients,
                output=output,
                threads=threads,
            )
        )


def tractometry(
    tracts: Annotated[list[Path], typer.Argument(help="One .tck, .trk or .trx for each tract.")],
    output: Output,
    fod: Annotated[Path | None, file_option("An FOD or peaks image, for fibre density.")] = None,
    maps: Maps = None,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Lengths, fibre density and profiles of your own tracts (Pereira 2019)."""
    with running(quiet) as show:
        show(
            ictus.measure_tracts(tracts, fod=fod, maps=named(maps), output=output, threads=threads)
        )


def obstacles(
    dwi: Annotated[Path, typer.Argument(help="A healthy, preprocessed diffusion series.")],
    output: Output,
    t1: Annotated[Path | None, file_option("A T1, for better parcels.")] = None,
    mask: Mask = None,
    only: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="FPT_left and ILF_left by default.")
    ] = None,
    shapes: Annotated[
        list[ObstacleShape] | None, typer.Option("--shape", help="All by default.")
    ] = None,
    sizes_mm: Annotated[
        list[float] | None, typer.Option("--size-mm", help="Two for each shape by default.")
    ] = None,
    signals: Annotated[
        list[ObstacleSignal] | None, typer.Option("--signal", help="All by default.")
    ] = None,
    count: Annotated[int, typer.Option(help="Streamlines to seek per bundle.")] = 300,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Put walls, balls and rings across bundles, and see what tracking makes of them (Kala 2022).

    --only, --shape, --size-mm and --signal may be repeated.
    """
    with running(quiet) as show:
        show(
            ictus.obstruct_bundles(
                dwi,
                t1=t1,
                mask=mask,
                only=only or ("FPT_left", "ILF_left"),
                shapes=shapes or (),
                sizes_mm=sizes_mm or (),
                signals=signals or (),
                count=count,
                output=output,
                threads=threads,
            )
        )


def connectome(
    tracts: Annotated[Path, typer.Argument(help="Streamlines: .tck, .trk or .trx.")],
    parcels: Annotated[Path, typer.Argument(help="Labels in the same space.")],
    output: Output,
    regions: Annotated[
        Path | None, file_option("A table of the labels, if not FreeSurfer's.")
    ] = None,
    maps: Maps = None,
    lesion: LesionFile = None,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Connectivity matrices, and the motor network (Daducci 2010)."""
    with running(quiet) as show:
        show(
            ictus.build_connectome(
                tracts,
                parcels,
                regions=regions,
                maps=named(maps),
                lesion=lesion,
                output=output,
                threads=threads,
            )
        )


def repeatability(
    scans: Annotated[list[Path], typer.Argument(help="Preprocessed repeat scans.")],
    output: Output,
    model: Annotated[FibreModel, typer.Option(help="Of the orientations.")] = FibreModel.DSI,
    count: Annotated[int, typer.Option(help="Streamlines per setting.")] = 200_000,
    people: Annotated[
        list[str] | None,
        typer.Option(
            "--person",
            metavar="NAME",
            help="Whose each scan is, in order; one person's by default.",
        ),
    ] = None,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """How connectivity varies between repeats, for each tracking setting."""
    with running(quiet) as show:
        show(
            ictus.sweep_repeatability(
                scans, model=model, count=count, people=people or (), output=output, threads=threads
            )
        )
