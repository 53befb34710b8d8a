from pathlib import Path
from typing import Annotated

import typer

import ictus
from ictus.cli.shared import Output, Quiet, Threads, file_option, flag, numbers, running
from ictus.core.choices import T1Model

Repetition = Annotated[
    float | None, typer.Option(help="Time between excitations, if no sidecar gives it.")
]


def t1map(
    series: Annotated[list[Path], typer.Argument(help="One series, or a file per frame.")],
    output: Output,
    model: Annotated[
        T1Model, typer.Option(help="ir is inversion recovery; vfa, flip angles.")
    ] = T1Model.INVERSION_RECOVERY,
    times_ms: Annotated[
        str | None,
        typer.Option("--times", "--times-ms", metavar="MS,MS,...", help="Inversion times."),
    ] = None,
    angles_degrees: Annotated[
        str | None,
        typer.Option("--angles", "--flip-angles", metavar="DEG,DEG,...", help="For vfa."),
    ] = None,
    tr_ms: Repetition = None,
    segment_lines: Annotated[
        int | None, typer.Option(help="Look-Locker: lines per frame; times are then of the first.")
    ] = None,
    b1: Annotated[Path | None, file_option("For vfa: a B1 map.")] = None,
    mask: Annotated[Path | None, file_option("Where to fit.")] = None,
    denoise: Annotated[bool, flag("--denoise", "Apply MP-PCA first.")] = False,
    shortest_ms: Annotated[float, typer.Option(help="The lowest valid T1.")] = 100.0,
    longest_ms: Annotated[float, typer.Option(help="The highest valid T1.")] = 3000.0,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Map T1, in seconds (Deichmann 1992).

    Times and angles come from sidecars unless given. Data may be magnitude or signed.
    """
    with running(quiet) as show:
        show(
            ictus.map_t1(
                series,
                model=model,
                times_ms=numbers(times_ms, "--times"),
                angles_degrees=numbers(angles_degrees, "--angles"),
                tr_ms=tr_ms,
                segment_lines=segment_lines,
                b1=b1,
                mask=mask,
                denoise=denoise,
                shortest_ms=shortest_ms,
                longest_ms=longest_ms,
                output=output,
                threads=threads,
            )
        )


def manganese(
    output: Output,
    t1map: Annotated[Path | None, typer.Argument(help="A T1 map after manganese.")] = None,
    relaxivity: Annotated[float | None, typer.Option(help="Per mM per second.")] = None,
    calibration: Annotated[
        Path | None, file_option("A table of concentration (mM) and t1.")
    ] = None,
    baselines: Annotated[
        list[Path] | None,
        file_option("A T1 map without manganese; repeat for a control group.", "--baseline"),
    ] = None,
    baseline_table: Annotated[Path | None, file_option("A table of region and t1.")] = None,
    labels: Annotated[Path | None, file_option("Regions on the T1 map.")] = None,
    regions: Annotated[Path | None, file_option("A table of those labels.")] = None,
    atlas: Annotated[
        Path | None, typer.Option(metavar="DIR", help="An atlas folder, in place of --labels.")
    ] = None,
    t2: Annotated[
        Path | None, file_option("A stripped T2 in the map's space, to align the atlas to.")
    ] = None,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Manganese concentration from T1 (Daducci 2010)."""
    with running(quiet) as show:
        show(
            ictus.map_manganese(
                t1map,
                relaxivity=relaxivity,
                calibration=calibration,
                baselines=baselines or (),
                baseline_table=baseline_table,
                labels=labels,
                regions=regions,
                atlas=atlas,
                t2=t2,
                output=output,
                threads=threads,
            )
        )
