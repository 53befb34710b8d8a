"""The report of `ictus symptoms`."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from ictus.core.image import Image
from ictus.core.resample import resample
from ictus.impact.multivariate import FOLDS
from ictus.impact.symptoms import ALPHA, Design
from ictus.io.packaged import human_atlas
from ictus.report.canvas import GREEN, GREY, SERIES, WIDTH_INCHES, literal, picture
from ictus.report.impact import LEAD_PIXELS, tract_source
from ictus.report.model import Listing, Picture, Row, Rows, Section, largest_first, number
from ictus.report.raster import HEAT, SIGNED, Scale
from ictus.report.slices import Outline, Strip, mosaic, slices_through

LARGE_EFFECT_SD = 1.5
_TEST_COLUMNS = {
    "n_lesioned": "Patients",
    "t": "t",
    "p_corrected": "Corrected p",
    "significant": "Significant",
}


def describe_symptoms(
    score: str,
    controlled: Sequence[str],
    design: Design,
    results: Row,
    images: Mapping[str, Image],
    tables: Mapping[str, Rows],
    own_tracts: bool,
) -> Section:
    section = Section("Lesions and symptoms", _headline(score, results, tables["power"]))
    section.find("Patients", str(results["n_patients"]))
    section.find("Significant", number(results["significant_ml"], "ml"))
    section.find("Tested", number(results["tested_ml"], "ml"))
    section.find("Peak t", number(results["peak_t"]))
    section.find("Threshold of |t|", number(results["threshold_t"]))
    section.find("Cross-validated R²", number(results["prediction_r2"]))
    section.find("R² of the covariates alone", number(results["baseline_r2"]))

    atlas = human_atlas()
    brain = resample(atlas.mask, images["overlap"].grid)
    brain = brain.with_data(brain.data > 0.5)
    template, maps = (
        resample(atlas.template, brain.grid).data,
        {k: v.data for k, v in images.items()},
    )
    found = [Outline(maps["significant"], GREEN, f"corrected p of {ALPHA} or less")]

    def signed(title: str, name: str, label: str, outlines: Sequence[Outline] = ()) -> Strip:
        reach = float(np.abs(maps[name]).max()) or 1.0
        wash = maps[name] * (np.abs(maps[name]) > 0.1 * reach)
        return Strip(title, template, outlines, wash, scale=Scale(label, -reach, reach, SIGNED))

    t = signed("", "statistic", f"t; above 0, lesion goes with a higher {score[:30]}", found)
    marked = maps["significant"] if maps["significant"].any() else maps["overlap"] > 0
    three = slices_through(marked, brain.data, count=3)
    section.lead = mosaic("", brain, [t], slices=three, width=LEAD_PIXELS)
    shown = slices_through(maps["detectable_effect"] > 0, brain.data)
    least = Scale(
        "Least effect found 4 times in 5 (SD of the score)", 0, 2 * LARGE_EFFECT_SD, HEAT[::-1]
    )
    overlap = Scale("Patients with a lesion", 0, maps["overlap"].max())
    opposite = f" Left out, as their sign is the other: {number(results['opposite_ml'], 'ml')}."
    section.evidence += [
        mosaic(
            "The voxel tests, and the multivariate model, which has no test."
            + opposite * bool(results["opposite_ml"]),
            brain,
            [t, signed("Multivariate", "multivariate", "Change in the score per ml of lesion")],
            slices=slices_through(marked, brain.data),
        ),
        _tests("By parcel", {"name": "Parcel"}, tables["parcels"], results),
        _tests("By bundle", {"bundle": "Bundle"}, tables["bundles"], results),
        _prediction_picture(score, tables["predictions"]),
        mosaic(
            "Where the second row has no colour, nothing was tested, and nothing can be concluded.",
            brain,
            [
                Strip("Overlap", template, wash=maps["overlap"], scale=overlap),
                Strip("Power", template, wash=maps["detectable_effect"], scale=least),
            ],
            slices=shown,
        ),
        Listing(
            "Power by territory; those not listed were not tested at all",
            {
                "territory": "Territory",
                "tested_percent": "Tested (%)",
                "powered_percent": f"With power for {LARGE_EFFECT_SD} SD (%)",
            },
            largest_first(tables["power"], "tested_percent"),
        ),
    ]
    sides = "one-sided" if design.tail else "two-sided"
    section.methods = [
        f"In {results['n_patients']} patients, {score} was regressed on the lesion status of each "
        f"voxel that at least {results['min_overlap']} had lesioned and as many spared (Bates 2003)"
        + (f", controlling for {', '.join(controlled)}." if controlled else "."),
        "So it was on each parcel's lesion load, and on each bundle's disconnection (Griffis 2021), "
        f"by {tract_source(own=own_tracts)}.",
        f"Within each of the three, the family-wise error was held at {ALPHA}, {sides}, by the largest "
        f"statistic in {design.permutations:,} permutations of the residuals (Winkler 2014).",
        "The multivariate model is a ridge regression on the lesions' principal components, scored by "
        f"{FOLDS}-fold cross-validation with its penalty chosen within each fold.",
    ]
    return section


def _headline(score: str, results: Row, power: Rows) -> str:
    text = f"No voxel's lesion goes with {score}, in {results['n_patients']} patients."
    if results["significant_ml"]:
        place = f" ({results['peak_place']})" * bool(results["peak_place"])
        text = (
            f"Lesions in {number(results['significant_ml'], 'ml')} go with a {results['deficit']} "
            f"{score}, most at {', '.join(f'{mm:.0f}' for mm in results['peak_mni_mm'])} mm{place}."
        )
    share = results["tested_ml"] / human_atlas().mask.volume_ml
    powered = {row["territory"].partition(",")[0] for row in power if row["powered_percent"] >= 10}
    where = f"little or no power outside these territories: {', '.join(sorted(powered))}"
    where = where if powered else "little power anywhere"
    return f"{text} The sample tests {share:.0%} of the brain, and has {where}."


def _tests(caption: str, name: Mapping[str, str], rows: Rows, results: Row) -> Listing:
    sign = 1 if results["deficit"] == "lower" else -1
    tested = sorted((row for row in rows if row["t"] is not None), key=lambda row: sign * row["t"])
    return Listing(caption, {**name, **_TEST_COLUMNS}, tested)


def _prediction_picture(score: str, rows: Rows) -> Picture:
    figure = Figure((WIDTH_INCHES, 3.6), layout="constrained")
    titles = {
        "predicted": "From the lesion and the covariates",
        "baseline": "From the covariates alone",
    }
    for axes, (key, title) in zip(
        figure.subplots(1, 2, sharex=True, sharey=True), titles.items(), strict=True
    ):
        observed = [row["score"] for row in rows]
        axes.plot(observed, [row[key] for row in rows], ".", color=SERIES[0])
        axes.axline((observed[0], observed[0]), slope=1, color=GREY, lw=1)
        axes.set(title=title, xlabel=literal(f"Observed {score}"), ylabel="Predicted")
        axes.spines[["top", "right"]].set_visible(False)
    return picture(
        figure, "Each patient, predicted by a model that never saw them.", vector="predictions"
    )
