"""Series that were once taken for something else, or lost."""

import json
import tarfile
from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_valid_bids, read, rows
from test_casting import planned, scans
from test_import import EPI, SPOILED, T1, dicom, kinds

import ictus
from ictus.core.choices import SeriesKind as Kind
from ictus.io.recognise import Described, NotUsed, recognise
from ictus.io.scanner.layout import link_field_maps, place
from ictus.io.scanner.source import read_source

GR, SE = {"ScanningSequence": "GR", "SequenceVariant": "SP"}, {"ScanningSequence": "SE"}


def timed(te, tr, ti=None, **fields):
    return {
        "EchoTime": te / 1000,
        "RepetitionTime": tr / 1000,
        "InversionTime": ti and ti / 1000,
    } | fields


def kind(name, fields, others=(), **more):
    scan = Described(name, fields, **{"shape": (64, 64, 30)} | more)
    try:
        return recognise(scan, [scan, *(Described(name, own, scan.shape) for own in others)])
    except NotUsed:
        return None


@pytest.mark.parametrize(
    ("name", "fields", "right"),
    [
        ("x", GR | timed(5, 400, BidsGuess=["fmap", "_acq-fm2_magnitude1"]), None),
        ("3D_TOF_multislab", GR | timed(3.4, 21), None),
        ("head", GR | timed(3.4, 23, ScanOptions="FC"), None),
        ("3Plane Loc", GR | timed(1.5, 5), None),
        ("t2_fl2d_tra_hemo", GR | timed(20, 800), None),
        ("Ax T2*", timed(20, 600), None),
        ("Ax T2", GR | timed(18, 600), None),
        ("t2_swi3d", GR | timed(20, 28), None),
        ("mp2rage_INV2", GR | timed(3, 5000, 2500), None),
        ("mp2rage_INV1", GR | timed(3, 5000, 700), None),
        ("mp2rage_UNI_Images", GR | timed(3, 5000), "uniform-t1"),
        ("Ax DWI", {"ScanningSequence": "EP\\SE"} | timed(90, 8000), None),
        ("T2_TurboRARE", SE | timed(33, 2500, Manufacturer="Bruker", ImageType=["PHASE"]), None),
        ("RARE", SE | timed(22, 2500, Manufacturer="Bruker"), "t2"),
        ("tse", SE | timed(22, 2500), "pd"),
        ("brain", timed(95, 4000), "t2"),
        ("t1_mprage", GR | timed(2, 2000, 900, ImageType=["DERIVED", "PRIMARY", "MPR"]), "t1"),
        ("se", SE | timed(12, 500, ContrastBolusAgent="ANONYMIZED"), "t1"),
        ("se", SE | timed(12, 500, ContrastBolusAgent="No contrast"), "t1"),
        ("se", SE | timed(12, 500, ContrastBolusAgent="Dotarem"), "contrast-t1"),
    ],
)
def test_one_series(name, fields, right):
    assert kind(name, fields) == right


def test_frames_of_a_set_are_no_t1s():
    assert (
        kind("t1_vibe", GR | timed(2, 5, FlipAngle=15), [GR | timed(2, 5, FlipAngle=3)])
        == "flip-angle"
    )
    assert kind("tfl", GR | timed(3, 5000, 700), [GR | timed(3, 5000, 2500)]) is None
    others = [SE | timed(10, 3000 + ti, ti) for ti in (100, 2500)]
    assert kind("ir", SE | timed(10, 3900, 900), others) == "inversion"


def test_one_direction_at_many_b_values_is_no_tensor_series():
    tables = {"b_values": np.arange(0.0, 1600, 200)[None], "vectors": np.tile([[1.0], [0], [0]], 8)}
    assert kind("ivim", timed(60, 3000), shape=(64, 64, 30, 8), **tables) is None


def test_a_dynamic_series_stored_as_one_series_a_frame_is_joined(tmp_path):
    for n in range(10):
        dicom(tmp_path / "scans", 20 + n, f"twist_TT={6 * n}.0s", **SPOILED, RepetitionTime=4, EchoTime=1.5,
              AcquisitionTime=f"1000{6 * n:02}")  # fmt: skip
    summary = ictus.import_scans(tmp_path / "scans", subject="1", output=tmp_path / "bids")
    assert kinds(summary) == {"20": "dynamic"}
    assert read(tmp_path / "bids/sub-1/perf/sub-1_dce.nii.gz").data.shape == (8, 8, 6, 10)
    times = json.loads((tmp_path / "bids/sub-1/perf/sub-1_dce.json").read_text())["VolumeTiming"]
    assert times == list(range(0, 60, 6))


def test_an_override_holds_in_the_run_and_new_kinds_are_valid_bids(tmp_path):
    source, bids = tmp_path / "scans", tmp_path / "bids"
    dicom(source, 1, "t1 post", **T1, ContrastBolusAgent="Gadovist")
    dicom(source, 2, "Ax DWI", **EPI)
    for number, angle in ((3, 3), (4, 15)):
        dicom(source, number, "vibe", **SPOILED, RepetitionTime=5, EchoTime=2, FlipAngle=angle)
    dicom(source, 5, "mp2rage_UNI", **SPOILED, RepetitionTime=5000, EchoTime=3)
    (tmp_path / "kinds.csv").write_text("series,kind\n1,t1\n")
    ictus.import_scans(source, subject="01", output=bids, overrides=tmp_path / "kinds.csv")
    parts = planned(bids)[0]
    assert (parts["lesion"], parts["t1map"]) == ({"t1": "T1w"}, {"series": "flip-1_VFA flip-2_VFA"})
    assert_valid_bids(bids)


def test_import_says_what_a_field_map_is_meant_for(data, tmp_path):
    with tarfile.open(data / "scanner/siemens_dwi_dicom.tar.xz") as packed:
        packed.extractall(tmp_path / "scans", filter="data")
    (series,) = read_source(tmp_path / "scans", tmp_path)
    reverse = replace(series, fields=series.fields | {"PhaseEncodingDirection": "j-"})
    main, field = (
        next(place(*pair)) for pair in ((series, Kind.DIFFUSION), (reverse, Kind.REVERSED_B0))
    )
    link_field_maps([main, field], ["sub-01"])
    assert field.fields["IntendedFor"] == ["bids::sub-01/dwi/sub-01_dir-PA_dwi.nii.gz"]
    assert main.fields["B0FieldSource"] == field.fields["B0FieldIdentifier"]


def right_kinds(row):
    """The table's words, as the kinds that they allow."""
    words = row["right_kind"].partition("never")[0]
    return ({None} if "left out" in words else set()) | {words.replace(",", " ").split()[0]} - {
        "left"
    }


def test_the_public_series_that_were_mistaken(data, tmp_path):
    folder = data / "scanner/recognition"
    table = [row for row in rows(folder / "expected.tsv") if not row["series"].endswith(".json")]
    for archive in dict.fromkeys(row["archive"] for row in table):
        try:
            found = kinds(ictus.import_scans(folder / archive, subject="01"))
        except ictus.InputError as error:
            assert "nothing could be imported" in str(error)
            found = {}
        for row in (row for row in table if row["archive"] == archive):
            assert found.get(row["series"]) in right_kinds(row), row


def test_the_public_sidecars_that_were_mistaken(data, tmp_path):
    folder = data / "scanner/recognition"
    with tarfile.open(folder / "soop_sidecars.tar.xz") as packed:
        sidecars = {
            m.name.rpartition("/")[2]: json.load(packed.extractfile(m))
            for m in packed
            if m.isfile()
        }
    for row in (row for row in rows(folder / "expected.tsv") if row["series"] in sidecars):
        fields, name = (
            sidecars[row["series"]],
            row["series"].partition("_")[2].removesuffix(".json"),
        )
        assert kind(fields["SeriesDescription"], fields) in right_kinds(row), row
        scans(root := tmp_path / row["series"], "anat", {name: fields})
        (part,) = planned(root)[0]["lesion"]
        assert {"dwi": "trace"}.get(part, part) == row["right_kind"].split()[0].strip(
            ","
        ).removeprefix("contrast-")
