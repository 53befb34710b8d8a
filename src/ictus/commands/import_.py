"""`ictus import`."""

import filecmp
import re
from collections import Counter
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ictus.commands.shared.job import STAMP, Summary, read_summary
from ictus.commands.shared.result import OutputFolder, Result
from ictus.core.choices import SeriesKind, choose
from ictus.core.errors import InputError
from ictus.core.runtime import using_threads
from ictus.io.bids import Session, checked_label, is_ours
from ictus.io.in_memory import Spool
from ictus.io.outputs import publish, staging
from ictus.io.recognise import NotUsed, recognise
from ictus.io.scanner.frames import join_frames
from ictus.io.scanner.layout import Placed, link_field_maps, place, public_fields, tell_apart
from ictus.io.scanner.series import ScannerSeries, Unusable
from ictus.io.scanner.source import read_source
from ictus.io.tables import read_table
from ictus.io.text import read_text
from ictus.io.writing import plain, write_json
from ictus.report.importing import import_headline

if TYPE_CHECKING:
    from pandas import DataFrame

_IGNORED = ("summary.json", "*_dce.*")
_UNRECOGNISED = "it is not recognised"


def import_scans(
    source: str | PathLike[str],
    *,
    subject: str,
    output: str | PathLike[str] | None = None,
    session: str | None = None,
    overrides: "str | PathLike[str] | DataFrame | None" = None,
    patient: str | None = None,
    threads: int | None = None,
) -> Result:
    """Add one session of DICOM, Bruker or Varian files to the BIDS data set `output`.

    `overrides` is a table of `series` (a number or name) and `kind`. Of several patients, the one
    whose ID is `patient` or `subject` is taken, or else the one with most series. No scan is overwritten.
    """
    results = OutputFolder(output)
    source, bids = Path(source), results.path
    parts = Session(
        checked_label(subject, "sub"), None if session is None else checked_label(session, "ses")
    ).parts
    _require_own_folder(bids, source)
    with Spool() as spool:
        stated = {} if overrides is None else _read_overrides(spool.path_of(overrides, "overrides"))
    with using_threads(threads), staging(bids) as work, staging(bids) as scratch:
        found = read_source(source, work.absolute())
        if unknown := set(stated) - {
            key for s in found for key in (s.number.lower(), s.name.lower())
        }:
            raise InputError(
                overrides if isinstance(overrides, str | PathLike) else "overrides",
                f"there is no series '{min(unknown)}'",
                f"There are {', '.join(s.title for s in found)}",
            )
        _set_other_patients_aside(found, source, patient, parts[0][4:])
        apart = [s for s in found if _stated(s, stated) not in (None, SeriesKind.DYNAMIC)]
        found = join_frames(found, work.absolute() / "series", apart)
        kinds, images = _decide(found, stated)
        link_field_maps(images, parts)
        files = _stage(images, parts, scratch, bids)
        if not any(files.values()):
            reasons = "; ".join(f"{s.title}: {s.problem or 'skipped'}" for s in found)
            raise InputError(
                source, f"nothing could be imported ({reasons})", "Mend that, and import again"
            )
        is_new = any(path.is_file() for path in scratch.rglob("*"))
        for series in (s for s in found if s.problem.startswith(_UNRECOGNISED)):
            _keep_aside(series, found.index(series), parts, scratch, bids)
        summary = _summary(found, kinds, files, parts, is_new=is_new)
        if is_new:
            _describe_dataset(bids, scratch)
            write_json(scratch / "summary.json", summary)
            publish(scratch, bids, last="summary.json", outdated=(), inputs=())
    return Result(summary, results)


def _require_own_folder(bids: Path, source: Path) -> None:
    earlier = bids / "summary.json"
    foreign = earlier.exists() and (read_summary(earlier) or {}).get("command") != "import"
    inside = bids.resolve().is_relative_to(source.resolve())
    if foreign or inside or is_ours(bids) or bids.is_file():
        raise InputError(
            bids, "holds other results, or lies in the source", "Give a BIDS folder of its own"
        )


def _read_overrides(path: Path) -> dict[str, SeriesKind]:
    table = read_table(
        path, {"series": ("series number", "number", "name", "scan"), "kind": ("type", "as")}
    )
    stated: dict[str, SeriesKind] = {}
    for line, key, kind in zip(
        table.lines, table.texts("series"), table.texts("kind"), strict=True
    ):
        if key.lower() in stated:
            raise InputError(path, f"line {line} repeats series {key}", "Give each series one row")
        stated[key.lower()] = choose(
            SeriesKind, re.sub(r"[\s_]+", "-", kind.lower()), f"{path}, line {line}"
        )
    return stated


def _set_other_patients_aside(
    found: list[ScannerSeries], source: Path, patient: str | None, subject: str
) -> None:
    counts = Counter(series.patient for series in found if series.patient)
    ranked = counts.most_common(2)
    chosen = patient or next((own for own in counts if own.removeprefix("sub-") == subject), None)
    tied = chosen is None and len(ranked) == 2 and ranked[0][1] == ranked[1][1]
    if tied or (chosen and chosen not in counts):
        raise InputError(
            source,
            f"holds the patients {', '.join(sorted(counts)) or '(unnamed)'}",
            "Choose one of them with --patient",
        )
    for series in found:
        if series.patient and series.patient != (chosen or ranked[0][0]):
            series.problem = "it belongs to another patient; choose with --patient"


def _stated(series: ScannerSeries, stated: dict[str, SeriesKind]) -> SeriesKind | None:
    return stated.get(series.number.lower()) or stated.get(series.name.lower())


def _decide(
    found: list[ScannerSeries], stated: dict[str, SeriesKind]
) -> tuple[dict[ScannerSeries, SeriesKind | None], list[Placed]]:
    sound = [series for series in found if not series.problem]
    kinds: dict[ScannerSeries, SeriesKind | None] = {}
    images: list[Placed] = []
    session = [series.described for series in sound]
    for series in sound:
        try:
            kinds[series] = kind = _stated(series, stated) or recognise(series.described, session)
            images += [] if kind is SeriesKind.SKIP else list(place(series, kind))
        except NotUsed as error:
            what = f", as it seems to be {error}" if str(error) else ""
            series.problem = f"{_UNRECOGNISED}{what}; name its kind with --overrides"
        except Unusable as error:
            series.problem = str(error)
    tell_apart(images)
    return kinds, images


def _stage(
    images: list[Placed], parts: list[str], scratch: Path, bids: Path
) -> dict[ScannerSeries, list[str]]:
    """Write what the data set lacks, and return the images that it will then hold of each series."""
    files: dict[ScannerSeries, list[str]] = {}
    for series in dict.fromkeys(image.series for image in images):
        stems = {image: image.stem(parts) for image in images if image.series is series}
        for image, stem in stems.items():
            image.write(scratch / stem)
        names = [f"{stem.as_posix()}.nii.gz" for stem in stems.values()]
        staged = [
            p.relative_to(scratch)
            for stem in stems.values()
            for p in (scratch / stem.parent).glob(f"{stem.name}.*")
        ]
        taken = [
            n
            for n in names
            if (bids / n).with_suffix("").exists()
            or ((bids / n).exists() and not filecmp.cmp(scratch / n, bids / n, shallow=False))
        ]
        if taken:
            series.problem = f"{Path(taken[0]).name} holds another scan; give another --session"
        series.notes += [
            f"the same scan is there as {twin.name} too; remove the one that is wrong"
            for twin in bids.joinpath(*parts).glob("*/*.nii.gz")
            if twin != bids / names[0] and filecmp.cmp(twin, scratch / names[0], shallow=False)
        ]
        for name in staged:
            if taken or (bids / name).exists():
                (scratch / name).unlink()
        files[series] = [] if taken else names
    return files


def _keep_aside(
    series: ScannerSeries, index: int, parts: list[str], scratch: Path, bids: Path
) -> None:
    """A converted copy, outside the data set proper, from which the user can tell what it is."""
    stem = Path(
        "sourcedata",
        "unrecognised",
        "_".join([*parts, re.sub(r"\W+", "-", series.number), str(index)]),
    )
    if not any((bids / stem.parent).glob(f"{stem.name}.*")):
        Placed(series, "", "", {}, public_fields(series)).write(scratch / stem)


def _summary(
    found: list[ScannerSeries],
    kinds: dict[ScannerSeries, SeriesKind | None],
    files: dict[ScannerSeries, list[str]],
    parts: list[str],
    *,
    is_new: bool,
) -> Summary:
    rows: list[dict[str, Any]] = [
        {
            "series": s.number,
            "name": s.name,
            "kind": kinds.get(s),
            "files": files.get(s, []),
            "left_out": s.problem or None,
        }
        for s in found
    ]
    warnings = [f"{s.title} was left out: {s.problem}." for s in found if s.problem]
    warnings += [f"{s.title}: {note}." for s in found if files.get(s) for note in s.notes]
    # The source's path is not recorded, as folders often bear the patient's name.
    parameters = dict(zip(("subject", "session"), (part[4:] for part in parts), strict=False))
    summary = {
        "headline": import_headline([s.title for s in found], rows, is_new=is_new),
        "series": rows,
        "warnings": warnings,
    }
    return dict(plain(summary | {"command": "import", "parameters": parameters, **STAMP}))


def _describe_dataset(bids: Path, scratch: Path) -> None:
    if not (bids / "dataset_description.json").exists():
        description = {"Name": bids.resolve().name, "BIDSVersion": "1.10.0", "DatasetType": "raw"}
        write_json(scratch / "dataset_description.json", description)
    ignored = (
        read_text(bids / ".bidsignore").splitlines() if (bids / ".bidsignore").exists() else []
    )
    if lacking := [line for line in _IGNORED if line not in ignored]:
        (scratch / ".bidsignore").write_text("\n".join(ignored + lacking) + "\n", encoding="utf-8")
