"""Scanner files to BIDS. What no real file shows is written here from the formats' descriptions."""

import json
import re
import shutil
import tarfile

import nibabel as nib
import numpy as np
import pydicom
import pytest
from helpers import assert_valid_bids, cli, read
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage, generate_uid

import ictus
from ictus.io.gradients import load_series

SPIN, SPOILED = {"ScanningSequence": "SE"}, {"ScanningSequence": "GR", "SequenceVariant": "SP"}
T1 = SPIN | {"RepetitionTime": 500, "EchoTime": 12}
T2 = SPIN | {"RepetitionTime": 4000, "EchoTime": 95}
EPI = {"ScanningSequence": "EP", "RepetitionTime": 5000, "EchoTime": 90}


def dicom(folder, number, name, frames=1, patient="P1", **tags):
    """Six axial slices per frame, 7.5 s apart. Each pixel holds 100 times its frame, plus its slice."""
    (folder := folder / f"{patient}-{number}").mkdir(parents=True)
    for index, (frame, depth) in enumerate(np.ndindex(frames, 6), 1):
        file = pydicom.Dataset()
        file.update(
            {
                "SOPClassUID": MRImageStorage, "SOPInstanceUID": generate_uid(), "Modality": "MR",
                "SeriesInstanceUID": generate_uid(entropy_srcs=[folder.name]), "SeriesNumber": number,
                "StudyInstanceUID": "1.2.3", "StudyDate": "20240229", "StudyTime": "100000",
                "PatientID": patient, "PatientName": "Example^Name", "PatientBirthDate": "19510203",
                "SeriesDescription": name, "ImageType": ["ORIGINAL", "PRIMARY"], "InstanceNumber": index,
                "AcquisitionNumber": frame + 1, "MRAcquisitionType": "2D", "FlipAngle": 15,
                "AcquisitionTime": f"10{int(7.5 * frame // 60):02}{7.5 * frame % 60:06.3f}",
                "ImageOrientationPatient": [1, 0, 0, 0, 1, 0], "PixelSpacing": [1, 1],
                "ImagePositionPatient": [-4, -4, 3 * depth], "SliceThickness": 3,
            }
            | tags
        )  # fmt: skip
        file.file_meta = pydicom.FileMetaDataset()
        file.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
        pixels = np.full((8, 8), 100 * frame + depth + 1, np.uint16)
        file.set_pixel_data(pixels, "MONOCHROME2", 16)
        file.save_as(folder / f"{index:03}.dcm", enforce_file_format=True)
    return folder


def kinds(summary):
    return {row["series"]: row["kind"] if row["files"] else None for row in summary["series"]}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def clinic(tmp_path_factory):
    root = tmp_path_factory.mktemp("clinic")
    source = root / "Example Name é"
    dicom(source, 1, "AAHead_Scout", **SPOILED, RepetitionTime=3, EchoTime=1.4)
    dicom(source, 2, "t1 isotropic", **T1)
    dicom(source, 3, "anything", **T1, ContrastBolusAgent="Gadovist")
    dicom(source, 4, "tse", **T2)
    dicom(source, 5, "t2_tirm", **T2, InversionTime=2500)
    dicom(source, 6, "diff_TRACEW", **EPI)
    dicom(source, 7, "diff", **EPI, ImageType=["DERIVED", "PRIMARY", "DIFFUSION", "ADC"])
    for number, inversion in ((8, 900), (9, 100), (10, 2500)):
        dicom(
            source, number, "ir", **SPIN, RepetitionTime=6000, EchoTime=10, InversionTime=inversion
        )
    dicom(source, 11, "vibe", frames=12, **SPOILED, RepetitionTime=5, EchoTime=2)
    dicom(source, 12, "mystery", **SPOILED, RepetitionTime=800, EchoTime=20)
    (dicom(source, 13, "t2 with a hole", **T2) / "003.dcm").unlink()
    dicom(source, 14, "t2 of a stranger", patient="P2", **T2)
    (source / "notes.txt").write_text("no DICOM")
    return (
        source,
        root / "bids",
        ictus.import_scans(source, subject="sub-01", session="a", output=root / "bids"),
    )


def test_each_series_is_recognised_or_named_and_left_out(clinic):
    summary = clinic[2]
    assert kinds(summary) == {
        "1": None, "2": "t1", "3": "contrast-t1", "4": "t2", "5": "flair", "6": "trace", "7": "adc",
        "8": "inversion", "9": "inversion", "10": "inversion", "11": "dynamic", "12": None, "13": None,
        "14": None,
    }  # fmt: skip
    warnings = " ".join(summary["warnings"])
    for pattern in (
        r"12 \(mystery\)[^.]*not recognised",
        r"13[^.]*slices are missing",
        r"14[^.]*another patient",
    ):
        assert re.search(pattern, warnings)


def test_timing_goes_to_sidecars_and_nothing_personal_does(clinic):
    session = clinic[1] / "sub-01/ses-a"
    dynamic = json.loads((session / "perf/sub-01_ses-a_dce.json").read_text())
    assert dynamic["VolumeTiming"] == pytest.approx(7.5 * np.arange(12))
    assert dynamic["RepetitionTimeExcitation"] == 0.005
    assert read(session / "perf/sub-01_ses-a_dce.nii.gz").data[0, 0, 2, 11] == 1103
    assert [
        json.loads(p.read_text())["InversionTime"] for p in sorted(session.glob("anat/*IRT1.json"))
    ] == [0.1, 0.9, 2.5]
    for path, content in contents(clinic[1]).items():
        text = nib.load(path).header.binaryblock if path.suffix == ".gz" else content
        assert not re.search(rb"Example|1951|2024|\bP[12]\b", text), path


def test_the_validator_and_a_run_accept_the_data_set(clinic, tmp_path):
    assert_valid_bids(clinic[1])
    steps = ictus.run_study(clinic[1], tmp_path / "out", dry_run=True)["steps"]
    assert {s["step"] for s in steps if s["state"] == "due"} >= {
        "lesion",
        "anat",
        "bbb",
        "t1map",
        "dce",
    }


def test_overrides_and_no_overwriting(tmp_path):
    source, bids = tmp_path / "scans", tmp_path / "bids"
    dicom(source, 1, "mystery", **SPOILED, RepetitionTime=800, EchoTime=20)
    dicom(source, 2, "t2", **T2)
    (tmp_path / "kinds.csv").write_text(
        "Series;Kind\nMystery;Contrast T1\n2;skip\n", encoding="utf-16"
    )
    options = {"subject": "7", "output": bids, "overrides": tmp_path / "kinds.csv"}
    assert kinds(ictus.import_scans(source, **options)) == {"1": "contrast-t1", "2": None}
    before = contents(bids)
    assert "there already" in ictus.import_scans(source, **options)["headline"]
    other = dicom(tmp_path / "other", 1, "post", **T1, PixelSpacing=[2, 2])
    run = cli("import", other, "-o", bids, "--subject", "7")
    assert (run.returncode, "holds another scan" in run.stderr) == (2, True)
    assert contents(bids) == before


def test_between_two_patients_the_user_chooses(tmp_path):
    for patient in ("A", "B"):
        dicom(tmp_path / "scans", ord(patient), "t2", patient=patient, **T2)
    with pytest.raises(ictus.InputError, match="patients A, B"):
        ictus.import_scans(tmp_path / "scans", subject="1", output=tmp_path / "bids")
    assert not (tmp_path / "bids").exists()
    summary = ictus.import_scans(
        tmp_path / "scans", subject="1", patient="B", output=tmp_path / "bids"
    )
    assert kinds(summary) == {"65": None, "66": "t2"}


def test_real_dicom_equals_its_published_conversion(data, tmp_path):
    archive = data / "scanner/siemens_dwi_dicom.tar.xz"
    ictus.import_scans(archive, subject="01", output=tmp_path / "bids")
    ours, theirs = (
        load_series(root / "sub-01/dwi/sub-01_dir-PA_dwi.nii.gz")
        for root in (tmp_path / "bids", data / "diffusion/bids")
    )
    assert np.array_equal(ours.image.data, theirs.image.data)
    np.testing.assert_allclose(ours.image.affine, theirs.image.affine, atol=1e-4)
    np.testing.assert_allclose(ours.gradients.directions, theirs.gradients.directions, atol=1e-5)
    assert np.array_equal(ours.gradients.b_values, theirs.gradients.b_values)
    assert ours.phase == theirs.phase
    assert_valid_bids(tmp_path / "bids")
    with tarfile.open(archive) as packed:
        packed.extractall(tmp_path / "files", filter="data")
    (tmp_path / "files/dicom/007.dcm").unlink()
    with pytest.raises(ictus.InputError, match="volumes are missing"):
        ictus.import_scans(tmp_path / "files", subject="02", output=tmp_path / "bids")


def test_real_bruker_geometry_and_values(data, tmp_path):
    summary = ictus.import_scans(data / "scanner/bruker", subject="01", output=tmp_path)
    first, second, third = (read(tmp_path / row["files"][0]) for row in summary["series"])
    stored = np.fromfile(data / "scanner/bruker/1/pdata/1/2dseq", "<i2").reshape(5, 64, 80).T
    np.testing.assert_allclose(first.data, stored * 11.0270188718677, rtol=1e-6)
    np.testing.assert_allclose(
        first.affine[:3], [[-0.55, 0, 0, 22], [0, -0.6875, 0, 21.2], [0, 0, 2, -4]], atol=1e-5
    )
    for image, axes in ((second, "PIR"), (third, "LIP")):
        assert "".join(nib.aff2axcodes(image.affine)) == axes
        np.testing.assert_allclose(image.grid.spacing, (0.55, 0.6875, 2), atol=1e-5)
    assert_valid_bids(tmp_path)


@pytest.mark.parametrize("source", ["method", "matrices"])
def test_bruker_gradients_and_repetitions(data, source, tmp_path):
    """The real scan 1, made into two repetitions of a b0 and three directions."""
    scan = shutil.copytree(data / "scanner/bruker/1", tmp_path / "5", copy_function=shutil.copyfile)
    visu = (scan / "pdata/1/visu_pars").read_text()
    for name, value in {
        "VisuCoreFrameCount": "40", "VisuFGOrderDescDim": "3",
        "VisuFGOrderDesc": "( 3 )\n(5, <FG_SLICE>, <>, 0, 2) "
        "(4, <FG_MOVIE>, <>, 2, 0) (2, <FG_CYCLE>, <>, 2, 0)",
        "VisuCoreDataSlope": "( 40 )\n" + "1 " * 39 + "1", "VisuCoreDataOffs": "( 40 )\n" + "0 " * 39 + "0",
    }.items():  # fmt: skip
        visu = re.sub(rf"##\${name}=[^#$]*", f"##${name}={value}\n", visu)
    np.repeat(np.arange(1, 9, dtype="<i2"), 5 * 64 * 80).tofile(scan / "pdata/1/2dseq")
    vectors = np.array([[0, 0, 0], [1, 0, 0], [0.6, 0, 0.8], [0, 0.6, -0.8]])
    if source == "method":  # in read, phase and slice, which here are the subject's own axes
        added = "##$PVM_DwEffBval=( 4 )\n20 1000 1000 1000\n"
        added += f"##$PVM_DwGradVec=( 4, 3 )\n{' '.join(map(str, 0.3 * vectors.ravel()))}\n"
        (scan / "method").write_text(
            (scan / "method").read_text().replace("##END", added + "##END")
        )
    else:  # in DICOM's patient frame
        matrices = [1000 * np.outer(v, v) for v in vectors * (-1, -1, 1)]
        visu = visu.replace(
            "##END",
            f"##$VisuAcqDiffusionBMatrix=( 4, 9 )\n{' '.join(map(str, np.ravel(matrices)))}\n##END",
        )
    (scan / "pdata/1/visu_pars").write_text(visu)
    ictus.import_scans(scan, subject="01", output=tmp_path / "bids")
    series = load_series(tmp_path / "bids/sub-01/dwi/sub-01_dwi.nii.gz")
    assert series.image.data[3, 3, 3].tolist() == list(range(1, 9))
    assert series.gradients.b_values.tolist() == [0, 1000, 1000, 1000] * 2
    np.testing.assert_allclose(
        np.abs((series.gradients.directions * np.tile(vectors, (2, 1))).sum(axis=1)),
        [0, 1, 1, 1] * 2,
        atol=1e-5,
    )


def test_real_varian_geometry_and_values(data, tmp_path):
    path = data / "scanner/varian/0009.fdf"
    summary = ictus.import_scans(path, subject="01", output=tmp_path)
    image = read(tmp_path / summary["series"][0]["files"][0])
    assert np.array_equal(
        image.data[..., 0].T.ravel(), np.frombuffer(path.read_bytes()[-4 * 128**2 :], "<f4")
    )
    np.testing.assert_allclose(image.grid.spacing, (40.13 / 128, 40 / 128, 1), atol=1e-4)
    along_its_axes = image.grid.centre @ image.affine[:3, :3] / image.grid.spacing
    np.testing.assert_allclose(along_its_axes, (1.05, 2.42, 1.99), atol=1e-3)
    assert "slice 1 of 3" in summary["warnings"][0]


def test_a_varian_series_takes_its_gradients_from_procpar(tmp_path):
    (folder := tmp_path / "epip_01.img").mkdir()
    for volume, number in np.ndindex(4, 3):
        header = (
            "float matrix[] = {4, 6};\nfloat span[] = {2, 3};\nfloat roi[] = {2, 3, 0.1};\n"
            f"float location[] = {{0, 0, {(0, 0.4, 0.2)[number]}}};\n"  # interleaved
            "float orientation[] = {0, 1, 0, -1, 0, 0, 0, 0, 1};\nint slices = 3;\nfloat array_dim = 4;\n"
            f"int slice_no = {number + 1};\nint array_index = {volume + 1};\n\0"
        )
        values = np.full(24, 10 * volume + number + 1, ">f4")
        (folder / f"slice{number + 1:03}image{volume + 1:03}echo001.fdf").write_bytes(
            header.encode() + values.tobytes()
        )
    parameters = {"bvalue": "0 900 900 900", "dro": "0 1 0 0", "dpe": "0 0 1 0", "dsl": "0 0 0 1"}
    (folder / "procpar").write_text(
        'seqfil 2 2 8 0 0 2 1 11 1 64\n1 "epip"\n0\n'
        + "".join(
            f"{name} 1 1 1e18 -1e18 0 2 1 0 1 64\n4 {values}\n0\n"
            for name, values in parameters.items()
        )
    )
    ictus.import_scans(folder, subject="01", output=tmp_path / "bids")
    path = tmp_path / "bids/sub-01/dwi/sub-01_dwi.nii.gz"
    stored = read(path)
    assert stored.data[0, 0, :, 2].tolist() == [21, 23, 22]
    np.testing.assert_allclose(stored.grid.spacing, (5, 5, 2), atol=1e-5)
    np.testing.assert_allclose(
        load_series(path).gradients.directions[1:],
        (stored.affine[:3, :3] / stored.grid.spacing).T,
        atol=1e-5,
    )
    (folder / "slice002image003echo001.fdf").unlink()
    with pytest.raises(ictus.InputError, match="slices are missing"):
        ictus.import_scans(folder, subject="02", output=tmp_path / "bids")
