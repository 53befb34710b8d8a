from pathlib import Path
from typing import Annotated

import typer

import ictus
from ictus.cli.shared import Output, Quiet, Threads, file_option, flag, numbers, running
from ictus.cli.t1map import Repetition
from ictus.cli.tracts import Maps, named
from ictus.core.choices import Clustering, Features, KineticModel, Population

app = typer.Typer(help="Dynamic contrast: kinetics, clusters and classes.", no_args_is_help=True)
Series = Annotated[Path, typer.Argument(help="A dynamic series.")]
Times = Annotated[
    str | None, typer.Option(metavar="S,S,...", help="Frame times, if no sidecar gives them.")
]
Frame = Annotated[float | None, typer.Option(help="Or the time between frames.")]
Baseline = Annotated[int | None, typer.Option(help="Frames before contrast; found if not given.")]
Mask = Annotated[Path | None, file_option("The tumour, or wherever to work.")]


@app.command()
def fit(
    series: Series,
    output: Output,
    model: Annotated[KineticModel, typer.Option(help="The kinetic model.")] = KineticModel.PATLAK,
    times_s: Times = None,
    frame_s: Frame = None,
    baseline_frames: Baseline = None,
    mask: Mask = None,
    is_concentration: Annotated[
        bool, flag("--concentration", "The series is already in mM.")
    ] = False,
    t1map: Annotated[Path | None, file_option("T1 before contrast.")] = None,
    t1_ms: Annotated[float | None, typer.Option(help="Or one T1 for all tissue.")] = None,
    flip_degrees: Annotated[float | None, typer.Option("--flip-angle", help="In degrees.")] = None,
    tr_ms: Repetition = None,
    relaxivity: Annotated[float, typer.Option(help="Of the agent, per mM per second.")] = 4.5,
    input_table: Annotated[
        Path | None, file_option("Input function: time (s), and plasma or blood (mM).")
    ] = None,
    input_mask: Annotated[Path | None, file_option("Or a mask in an artery.")] = None,
    population: Annotated[
        Population | None, typer.Option(help="Or a population's; mcgrath is for rats.")
    ] = None,
    blood_t1_ms: Annotated[float, typer.Option(help="For --input-mask.")] = 1600.0,
    haematocrit: Annotated[float, typer.Option(help="A fraction, for an input in blood.")] = 0.42,
    delay_s: Annotated[float, typer.Option(help="By which the tissue lags the input.")] = 0.0,
    fit_delay: Annotated[bool, flag("--fit-delay", "Search the delay in each voxel.")] = False,
    colour_scale: Annotated[
        str | None, typer.Option(metavar="FPV,KPS", help="Full red and green, to compare pictures.")
    ] = None,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Model-free features, and a kinetic model (Patlak 1983, Tofts 1999).

    A model needs a T1 and an input function.
    """
    with running(quiet) as show:
        show(
            ictus.fit_dce(
                series,
                model=model,
                times_s=numbers(times_s, "--times-s"),
                frame_s=frame_s,
                baseline_frames=baseline_frames,
                mask=mask,
                is_concentration=is_concentration,
                t1map=t1map,
                t1_ms=t1_ms,
                flip_degrees=flip_degrees,
                tr_ms=tr_ms,
                relaxivity=relaxivity,
                input_table=input_table,
                input_mask=input_mask,
                population=population,
                blood_t1_ms=blood_t1_ms,
                haematocrit=haematocrit,
                delay_s=delay_s,
                fit_delay=fit_delay,
                colour_scale=numbers(colour_scale, "--colour-scale"),
                output=output,
                threads=threads,
            )
        )


@app.command()
def cluster(
    series: Series,
    output: Output,
    mask: Mask = None,
    times_s: Times = None,
    frame_s: Frame = None,
    baseline_frames: Baseline = None,
    method: Annotated[
        Clustering, typer.Option(help="Mean shift finds the number itself.")
    ] = Clustering.KMEANS,
    k: Annotated[int, typer.Option(help="Clusters, for kmeans.")] = 3,
    bandwidth: Annotated[
        float | None, typer.Option(help="For mean-shift; chosen from the data if not given.")
    ] = None,
    maps: Maps = None,
    valid: Annotated[
        Path | None, file_option("Where the maps hold: valid.nii.gz of the fit.")
    ] = None,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Cluster enhancement curves (Daducci 2010)."""
    with running(quiet) as show:
        show(
            ictus.cluster_dce(
                series,
                mask=mask,
                times_s=numbers(times_s, "--times-s"),
                frame_s=frame_s,
                baseline_frames=baseline_frames,
                method=method,
                k=k,
                bandwidth=bandwidth,
                maps=named(maps),
                valid=valid,
                output=output,
                threads=threads,
            )
        )


@app.command()
def train(
    series: Annotated[list[Path], typer.Argument(help="One dynamic series per animal.")],
    labels: Annotated[
        list[Path], file_option("Clusters or drawn regions; one per series, in order.")
    ],
    output: Output,
    features: Annotated[
        Features, typer.Option(help="What the classifier sees of a curve.")
    ] = Features.FIVE,
    times_s: Times = None,
    frame_s: Frame = None,
    baseline_frames: Baseline = None,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Train a support vector machine on labelled curves."""
    with running(quiet) as show:
        show(
            ictus.train_dce_classifier(
                series,
                labels=labels,
                features=features,
                times_s=numbers(times_s, "--times-s"),
                frame_s=frame_s,
                baseline_frames=baseline_frames,
                output=output,
                threads=threads,
            )
        )


@app.command()
def classify(
    series: Series,
    output: Output,
    classifier: Annotated[
        Path | None, file_option("From `ictus dce train`; without it, the seven classes.")
    ] = None,
    mask: Mask = None,
    times_s: Times = None,
    frame_s: Frame = None,
    baseline_frames: Baseline = None,
    high_enhancement: Annotated[
        float, typer.Option(help="The peak from which a class is 'high'.")
    ] = 1.0,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Label each voxel by its curve."""
    with running(quiet) as show:
        show(
            ictus.classify_dce(
                series,
                classifier=classifier,
                mask=mask,
                times_s=numbers(times_s, "--times-s"),
                frame_s=frame_s,
                baseline_frames=baseline_frames,
                high_enhancement=high_enhancement,
                output=output,
                threads=threads,
            )
        )
