from pathlib import Path
from typing import Annotated

import typer

import ictus
from ictus.cli.shared import (
    AtlasFolder,
    LesionFile,
    Output,
    Quiet,
    Threads,
    file_option,
    flag,
    running,
)
from ictus.core.choices import DiffusionModel, Estimator, FibreModel, Route, WmtiSolver

app = typer.Typer(
    help="Diffusion: preprocessing, microstructure and fibre orientations.", no_args_is_help=True
)
Dwi = Annotated[Path, typer.Argument(help="A diffusion series.")]
Bval = Annotated[Path | None, file_option("b-values, if not beside the series.")]
Bvec = Annotated[Path | None, file_option("Directions, if not beside the series.")]
Mask = Annotated[Path | None, file_option("Brain mask; found if not given.")]
KeepGradients = Annotated[
    bool, flag("--keep-gradients", "Do not mend a table that the data contradict.")
]


@app.command()
def denoise(
    dwi: Dwi,
    output: Output,
    rician: Annotated[bool, flag("--rician", "Also remove the noise floor's bias.")] = False,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Remove noise by MP-PCA (Veraart 2016).

    It must come first: interpolation or smoothing breaks its model of the noise.
    """
    with running(quiet) as show:
        show(ictus.denoise_dwi(dwi, rician=rician, output=output, threads=threads))


@app.command()
def degibbs(
    dwi: Dwi,
    output: Output,
    slice_axis: Annotated[
        int | None, typer.Option(help="0, 1 or 2, as stored; 2 by default.")
    ] = None,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Remove Gibbs ringing (Kellner 2016).

    The scan must not have been interpolated.
    """
    with running(quiet) as show:
        show(ictus.remove_gibbs(dwi, slice_axis=slice_axis, output=output, threads=threads))


@app.command()
def preproc(
    dwi: Dwi,
    output: Output,
    bval: Bval = None,
    bvec: Bvec = None,
    sidecar: Annotated[
        Path | None, file_option("The JSON sidecar, if not beside the series.")
    ] = None,
    join: Annotated[
        list[Path] | None, file_option("A further shell or run on the same grid; may be repeated.")
    ] = None,
    reverse: Annotated[
        Path | None, file_option("A b0 or series with the opposite phase encoding.")
    ] = None,
    anatomy: Annotated[
        Path | None,
        file_option("A T2 or T1, where there is no reversed scan.", "--anatomy", "--t2", "--t1"),
    ] = None,
    mask: Mask = None,
    atlas: AtlasFolder = None,
    phase_direction: Annotated[
        str | None, typer.Option(metavar="j-", help="If the sidecar gives none.")
    ] = None,
    average: Annotated[bool, flag("--average", "Average repeated volumes first.")] = False,
    skip_denoise: Annotated[bool, flag("--skip-denoise", "Leave the noise.")] = False,
    skip_degibbs: Annotated[bool, flag("--skip-degibbs", "Leave the ringing.")] = False,
    skip_motion: Annotated[
        bool, flag("--skip-motion", "Leave motion and eddy currents, as for a fixed brain.")
    ] = False,
    keep_gradients: KeepGradients = False,
    remove_bias: Annotated[bool, flag("--remove-bias", "Divide by the bias field.")] = False,
    to_mni: Annotated[
        bool, flag("--to-mni", "Align rigidly to MNI, in the same resampling.")
    ] = False,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Correct noise, ringing, distortion, motion, eddy currents and dropped slices.

    Give the series as the scanner made it.
    """
    with running(quiet) as show:
        show(
            ictus.preprocess_dwi(
                dwi,
                bval=bval,
                bvec=bvec,
                sidecar=sidecar,
                join=join or (),
                reverse=reverse,
                anatomy=anatomy,
                mask=mask,
                atlas=atlas,
                phase_direction=phase_direction,
                average=average,
                skip_denoise=skip_denoise,
                skip_degibbs=skip_degibbs,
                skip_motion=skip_motion,
                keep_gradients=keep_gradients,
                remove_bias=remove_bias,
                to_mni=to_mni,
                output=output,
                threads=threads,
            )
        )


@app.command()
def fit(
    dwi: Dwi,
    output: Output,
    bval: Bval = None,
    bvec: Bvec = None,
    model: Annotated[
        DiffusionModel | None, typer.Option(help="By default, the fullest that the shells allow.")
    ] = None,
    estimator: Annotated[
        Estimator, typer.Option(help="restore rejects outliers.")
    ] = Estimator.WEIGHTED,
    mask: Mask = None,
    noise: Annotated[
        Path | None, file_option("The noise before denoising; found if not given.")
    ] = None,
    wmti_solver: Annotated[
        WmtiSolver, typer.Option(help="regression errs less in noise, but leans on a prior.")
    ] = WmtiSolver.EXACT,
    keep_gradients: KeepGradients = False,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Fit the tensor, kurtosis or WMTI-Watson (Veraart 2013, Jespersen 2018).

    Kurtosis and WMTI need two non-zero shells. Diffusivities are in um^2/ms.
    """
    with running(quiet) as show:
        show(
            ictus.fit_dwi(
                dwi,
                bval=bval,
                bvec=bvec,
                model=model,
                estimator=estimator,
                mask=mask,
                noise=noise,
                wmti_solver=wmti_solver,
                keep_gradients=keep_gradients,
                output=output,
                threads=threads,
            )
        )


@app.command()
def fod(
    dwi: Dwi,
    output: Output,
    bval: Bval = None,
    bvec: Bvec = None,
    model: Annotated[
        FibreModel, typer.Option(help="csd is spherical deconvolution.")
    ] = FibreModel.CSD,
    mask: Mask = None,
    lesion: Annotated[Path | None, file_option("Kept out of the response.")] = None,
    single_tissue: Annotated[bool, flag("--single-tissue", "Use the highest shell alone.")] = False,
    sharpening: Annotated[float, typer.Option(help="For dsi and qball: 0 (none) to -3.")] = -0.75,
    keep_gradients: KeepGradients = False,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Fibre orientations and their peaks (Tournier 2007, Wedeen 2005, Aganj 2010).

    DSI needs a whole or half q-space lattice. The files open in MRtrix.
    """
    with running(quiet) as show:
        show(
            ictus.estimate_fod(
                dwi,
                bval=bval,
                bvec=bvec,
                model=model,
                mask=mask,
                lesion=lesion,
                single_tissue=single_tissue,
                sharpening=sharpening,
                keep_gradients=keep_gradients,
                output=output,
                threads=threads,
            )
        )


@app.command()
def regions(
    maps: Annotated[Path, typer.Argument(help="The output folder of `ictus dwi fit`.")],
    output: Output,
    atlas: Annotated[Path, typer.Option(metavar="DIR", help="An atlas folder.")],
    t2: Annotated[Path | None, file_option("The same session's T2.")] = None,
    lesion: LesionFile = None,
    route: Annotated[
        Route | None, typer.Option(help="By default, the best for each region.")
    ] = None,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Carry an animal's atlas into its diffusion maps, and read them by region (Pereira 2019)."""
    with running(quiet) as show:
        show(
            ictus.measure_atlas_regions(
                maps, atlas=atlas, t2=t2, lesion=lesion, route=route, output=output, threads=threads
            )
        )


@app.command()
def template(
    series: Annotated[list[Path], typer.Argument(help="Preprocessed series of one protocol.")],
    output: Output,
    masks: Annotated[
        list[Path] | None, file_option("Each series' brain mask, in order.", "--mask")
    ] = None,
    lesions: Annotated[
        list[Path] | None, file_option("Lesions of the first series, in order.", "--lesion")
    ] = None,
    atlas: AtlasFolder = None,
    labels: Annotated[Path | None, file_option("Seeds of the tracts, on the first series.")] = None,
    regions: Annotated[Path | None, file_option("The names of those labels.")] = None,
    only: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Seed only here; * is a wildcard.")
    ] = None,
    count: Annotated[int, typer.Option(metavar="N", help="Streamlines per tract.")] = 1000,
    rounds: Annotated[int, typer.Option(metavar="N", help="Of warping and averaging.")] = 3,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """A study template of fibre orientations, tracts in it, and each scan's fibre density.

    Tracts are seeded in --labels, or in the white regions of an animal's --atlas.
    """
    with running(quiet) as show:
        show(
            ictus.build_fod_template(
                series,
                masks=masks or (),
                lesions=lesions or (),
                atlas=atlas,
                labels=labels,
                regions=regions,
                only=only or (),
                count=count,
                rounds=rounds,
                output=output,
                threads=threads,
            )
        )
