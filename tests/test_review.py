"""The review page in a real browser, and its server."""

import base64
import http.client
import io
import json
from contextlib import contextmanager
from threading import Thread

import numpy as np
import pytest
from helpers import LPS, read, rigid, rows, save
from matplotlib.image import imread
from playwright.sync_api import expect

import ictus
from ictus.commands.shared.job import STAMP
from ictus.core.image import Image
from ictus.core.resample import resample_averaged
from ictus.io.corrections import Corrections, read_corrections, write_corrections
from ictus.review.server import ReviewServer
from ictus.simulate.relaxation import tumour

SHAPE, MARK = (21, 27, 13), (5, 19, 8)
STORAGE = {
    "ras": np.eye(4),
    "lps": LPS,
    "oblique": rigid((15, -20, 25), (9, -4, 30)),
    "sagittal": rigid((0, 8, 0)) @ np.eye(4)[[2, 0, 1, 3]] @ LPS,
}


@contextmanager
def serving(out):
    with ReviewServer(out.resolve()) as server:
        Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


@contextmanager
def opened(browser, out):
    with (
        serving(out) as server,
        browser.new_context(viewport={"width": 1300, "height": 800}) as context,
    ):
        page, faults = context.new_page(), []
        page.on("pageerror", lambda error: faults.append(error))
        page.on(
            "request",
            lambda request: request.url.startswith(server.url) or faults.append(request.url),
        )
        page.goto(server.url)
        expect(page.locator("#tasks [aria-pressed=true]")).to_be_visible()
        yield page
        assert faults == []


def lesion_folder(out, storage="ras"):
    """As `ictus lesion` leaves it: a grey block with one bright voxel, and a mask of two foci in its slices."""
    affine, scan, mask = (
        STORAGE[storage] @ np.diag([2.0, 1.5, 3, 1]),
        np.full(SHAPE, 100, np.float32),
        np.zeros(SHAPE, bool),
    )
    scan[MARK], scan[:, 0] = 1000, 0
    scan[12:18, 4:10, 6:11] = 400
    scan[1:20, 1, 0:3] = 600
    mask[MARK] = True
    save(out / "aligned_dwi.nii.gz", Image(scan, affine))
    save(out / "lesion_mask.nii.gz", Image(mask, affine))
    files = ["aligned_dwi.nii.gz", "lesion_mask.nii.gz"]
    (out / "summary.json").write_text(
        json.dumps({"command": "lesion", "warnings": ["<b>doubt"], "files": files, **STAMP})
    )
    (out / "report.html").write_text("<p>report")
    return Image(scan, affine)


def place_of(page, view, wanted):
    """The page coordinates of the middle of the pixels whose colours pass a test; and of the first and last."""
    url = page.locator(view).evaluate("canvas => canvas.toDataURL()")
    pixels = np.argwhere(wanted(imread(io.BytesIO(base64.b64decode(url.split(",")[1])))[..., :3]))[
        :, ::-1
    ]
    box = page.locator(view).bounding_box()
    return [
        (point + (box["x"], box["y"]) + 0.5).tolist()
        for point in (pixels.mean(axis=0), pixels.min(axis=0), pixels.max(axis=0))
    ]


def red(colours):
    return colours[..., 0] - colours[..., 2] > 0.2


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)
        expect(page.locator("body")).not_to_have_attribute("aria-busy", "true")


def saved(page, folder, name="lesion"):
    press(page, "Control+s")
    expect(page.locator("#status")).to_contain_text("Saved")
    return read(folder / getattr(read_corrections(folder), name))


@pytest.mark.parametrize("storage", STORAGE)
def test_the_painted_voxel_is_the_saved_voxel(browser, storage, tmp_path):
    scan = lesion_folder(tmp_path, storage)
    with opened(browser, tmp_path) as page:
        page.locator("#radius").fill("0")
        for view in ("#axial", "#coronal", "#sagittal"):
            x, y = place_of(page, view, red)[0]
            page.locator("#clear").click()
            assert not saved(page, tmp_path / "corrections").data.any()
            press(page, "b")
            page.mouse.click(x, y)
            mask = saved(page, tmp_path / "corrections")
            assert np.argwhere(mask.data).tolist() == [list(MARK)]
            np.testing.assert_allclose(mask.affine, scan.affine, atol=1e-4)
        # The patient's left is on the right of the picture, under its L; the front is at the top.
        (x, y), box = place_of(page, "#axial", red)[0], page.locator("#axial").bounding_box()
        offset = scan.grid.to_world(MARK) - scan.grid.centre
        if storage != "oblique":
            assert (x > box["x"] + box["width"] / 2, y < box["y"] + box["height"] / 2) == (
                offset[0] < 0,
                offset[1] > 0,
            )


def test_box_threshold_focus_eraser_and_undo(browser, tmp_path):
    voxel_ml = lesion_folder(tmp_path).grid.voxel_ml

    def shows(voxels):
        assert float(page.locator("#volume").text_content().split()[0]) == pytest.approx(
            voxels * voxel_ml, abs=0.006
        )

    with opened(browser, tmp_path) as page:
        expect(page.locator("#doubts")).to_have_text("<b>doubt")
        middle, first, last = place_of(
            page, "#axial", lambda c: np.abs(c - 400 / 600).max(axis=-1) < 0.01
        )
        press(page, "x")
        page.mouse.move(first[0] - 40, first[1] - 40)
        page.mouse.down()
        page.mouse.move(last[0] + 40, last[1] + 40)
        page.mouse.up()
        shows(1 + 6 * 6 * 5)
        page.locator("#threshold").evaluate(
            "slider => { slider.value = 450; slider.oninput({target: slider}); }"
        )
        shows(1)
        page.locator("#level").fill("399")
        press(page, "Enter")
        page.locator("[data-tool=focus]").click()
        page.mouse.click(*middle)
        shows(1)
        press(page, "Control+z", "e", "[", "[")
        page.mouse.click(middle[0] + 3, middle[1] + 3)
        shows(6 * 6 * 5)
        mask = saved(page, tmp_path / "corrections").data
        assert (mask.sum(), mask[12:18, 4:10, 6:11].sum()) == (180, 179)


def test_a_failed_save_keeps_the_edits_and_closing_asks(browser, tmp_path):
    lesion_folder(tmp_path)
    with opened(browser, tmp_path) as page:
        page.locator("#clear").click()
        (tmp_path / "corrections").write_text("in the way")
        press(page, "Control+s")
        expect(page.locator("#status.error")).to_contain_text("Not saved")
        expect(page.locator("#name")).to_contain_text("unsaved")
        with page.expect_event("dialog") as asked:
            page.close(run_before_unload=True)
        assert asked.value.type == "beforeunload"
        asked.value.dismiss()
        (tmp_path / "corrections").unlink()
        write_corrections(tmp_path / "corrections", Corrections(revision=4))
        press(page, "Control+s")
        expect(page.locator("#status.error")).to_contain_text("another window")
        assert not saved(page, tmp_path / "corrections").data.any()


def test_the_server_answers_only_its_own_page(tmp_path):
    lesion_folder(out := tmp_path / "out")
    (tmp_path / "outside.html").write_text("private")
    (out / "link.html").symlink_to(tmp_path / "outside.html")
    with serving(out) as server, serving(out) as second:

        def status(path, method="GET", token=server.token, body=None, **headers):
            connection = http.client.HTTPConnection(*server.server_address)
            connection.request(method, f"/{token}/{path}", body and json.dumps(body), headers)
            response = connection.getresponse()
            assert b"private" not in response.read()
            connection.close()
            return response.status

        ours, verdict = (
            f"http://127.0.0.1:{server.server_port}",
            {"revision": 0, "verdict": "accepted", "reason": ""},
        )
        assert server.server_address[0] == "127.0.0.1"
        assert [status(path) for path in ("", "cases", "reports/report.html")] == [200] * 3
        assert [status("cases", token=token) for token in ("", second.token, "%C3%A9")] == [403] * 3
        assert (
            status("cases", Host="other.example")
            == status("cases", Origin="http://other.example")
            == 403
        )
        assert (
            status("cases/scan", "POST", body=verdict)
            == status("cases/scan", "POST", body=verdict, Origin="null")
            == 403
        )
        for path in (
            "reports/link.html",
            "reports/..%2Foutside.html",
            "reports/../outside.html",
            "..%2Fserver.py",
            "cases/..%2F..",
        ):
            assert status(path) in (404, 422)
        for drawing in (
            {"shape": SHAPE, "runs": [1, 5]},
            {"shape": SHAPE, "runs": [2, int(np.prod(SHAPE))]},
            {"runs": "x"},
        ):
            assert status(
                "cases/scan", "POST", body=verdict | {"drawings": {"lesion": drawing}}, Origin=ours
            ) in (400, 422)
        assert not (out / "corrections").exists()
        assert status("cases/scan", "POST", body=verdict, Origin=ours) == 200


def test_corrections_of_version_one_open_and_later_ones_are_refused(tmp_path):
    content = {
        "format": "ictus-corrections",
        "format_version": 1,
        "revision": 3,
        "verdict": "excluded",
        "reason": "moved",
        "eye_points_mm": [[1.0, 2, 3]],
    }
    (tmp_path / "corrections.json").write_text(json.dumps(content))
    assert read_corrections(tmp_path) == Corrections(
        3, "excluded", "moved", eye_points_mm=[[1, 2, 3]]
    )
    (tmp_path / "corrections.json").write_text(json.dumps(content | {"format_version": 3}))
    with pytest.raises(ictus.InputError, match="later ictus"):
        read_corrections(tmp_path)


def redone(*folders, **options):
    summary = ictus.run_study(*folders, **options)
    assert summary["failed"] == []
    return {step["step"] for step in summary["steps"] if step["state"] == "done"}


def test_a_correction_reaches_the_results_and_nothing_else_is_redone(browser, visit, tmp_path):
    bids, out = tmp_path / "bids", tmp_path / "out"
    for name, ending in {"dwi": "trace", "b0": "b0", "t1": "T1w", "t1_post": "ce-gd_T1w"}.items():
        scan = visit.scans[name]
        if name.startswith("t1"):
            scan = resample_averaged(scan, scan.grid.with_spacing(2))
        save(bids / f"sub-1/anat/sub-1_{ending}.nii.gz", scan)
    signals = tumour(np.arange(-40.0, 200, 10), 400, 100, 0.02, np.random.default_rng(0))[0]
    dce = save(bids / "sub-1/perf/sub-1_dce.nii", Image(signals.reshape(20, 20, 1, -1), np.eye(4)))
    dce.with_suffix(".json").write_text(json.dumps({"VolumeTiming": list(range(0, 240, 10))}))
    (tmp_path / "s.toml").write_text("[anat]\nskip = true\n[dce]\nskip = true")
    options, folder = {"settings": tmp_path / "s.toml"}, out / "corrections/sub-1"

    def figures():
        volume = json.loads((out / "sub-1/anat/sub-1_desc-lesion_summary.json").read_text())[
            "volume_ml"
        ]
        return volume, float(
            rows(out / "sub-1/anat/sub-1_desc-bbb_leakage_regions.tsv")[0]["leaking_ml"]
        )

    assert redone(bids, out, **options) == {"lesion", "bbb", "classes"}
    before = figures()
    with opened(browser, out) as page:
        page.locator("#radius").fill("15")
        middle = place_of(page, "#axial", red)[0]
        press(page, "e")
        for _ in range(4):
            page.mouse.click(*middle)
            press(page, "ArrowUp")
        shown, mask = float(page.locator("#volume").text_content().split()[0]), saved(page, folder)
        page.get_by_role("button", name="Leakage references").click()
        expect(page.locator("[data-tool=eye]")).to_be_visible()
        press(page, "y")
        page.locator("#axial").click()
        press(page, "Control+s")
        assert (
            "corrected after their last run"
            in ictus.summarise_study(bids, out, output=out / "group")["warnings"][0]
        )
        kept = {path: path.read_bytes() for path in folder.iterdir()}
        assert redone(bids, out, **options) == {"lesion", "bbb"}
        assert kept == {path: path.read_bytes() for path in folder.iterdir()}
        assert np.array_equal(
            read(out / "sub-1/anat/sub-1_label-lesion_mask.nii.gz").data, mask.data
        )
        assert figures()[0] == pytest.approx(shown, abs=0.01) and shown < 0.8 * before[0]
        assert figures()[1] < 0.9 * before[1]
        for said in ("The mask was corrected in review", "The eye reference was set in review"):
            assert said in (out / "sub-1.html").read_text()

        press(page, "a")
        assert (read_corrections(folder).verdict, redone(bids, out, **options)) == (
            "accepted",
            set(),
        )
        page.get_by_role("button", name="Training regions").click()
        expect(page.locator("#label")).to_be_visible()
        page.locator("#radius").fill("2")
        for label, x in (("1", 150), ("2", 300)):
            press(page, "b", label)
            page.locator("#axial").click(position={"x": x, "y": 350})
        assert np.unique(saved(page, folder, "training").data).tolist() == [0, 1, 2]
        assert redone(bids, out, **options) == {"training", "classes"}

        page.locator("#exclude").click()
        expect(page.locator("#status.error")).to_contain_text("reason")
        page.locator("#reason").fill("=moved")
        page.locator("#exclude").click()
        expect(page.locator("#cases")).to_contain_text("excluded")
    ictus.summarise_study(bids, out, output=out / "group")
    assert rows(out / "group/measures.tsv") == []
    assert "=moved" in rows(out / "group/quality.tsv")[0]["review"]
    assert redone(bids, out, **options) == set()
    assert "excluded in review" in (out / "sub-1.html").read_text()


def with_candidates(out):
    """The block is a sure focus, the bright voxel a doubtful one, and the bar a candidate left out."""
    scan = lesion_folder(out)
    confidence = np.select([scan.data == level for level in (400, 600, 1000)], [0.95, 0.4, 0.55])
    save(out / "focus_confidence.nii.gz", scan.with_data(confidence))
    save(out / "lesion_mask.nii.gz", scan.with_data(np.isin(scan.data, (400, 1000))))
    save(out / "aligned_t1.nii.gz", scan)
    summary = json.loads((out / "summary.json").read_text()) | {"alignments": {"t1": {}}}
    summary["files"] += ["focus_confidence.nii.gz", "aligned_t1.nii.gz"]
    (out / "summary.json").write_text(json.dumps(summary))
    return scan.data


def test_two_keys_drop_the_least_certain_focus_and_two_more_keep_a_candidate(browser, tmp_path):
    scan = with_candidates(tmp_path)
    with opened(browser, tmp_path) as page:
        press(page, "j", "d")
        assert np.array_equal(saved(page, tmp_path / "corrections").data, scan == 400)
        press(page, "j", "d")
        expect(page.locator("#foci span")).to_have_text(["left out", "kept", "kept"])
        assert np.array_equal(saved(page, tmp_path / "corrections").data, np.isin(scan, (400, 600)))


def test_one_click_grows_a_missed_focus(browser, tmp_path):
    scan = with_candidates(tmp_path)
    with opened(browser, tmp_path) as page:
        press(page, "k")
        middle = place_of(page, "#axial", red)[2]
        press(page, "d", "g")
        page.mouse.click(*np.subtract(middle, 20))
        assert np.array_equal(
            saved(page, tmp_path / "corrections").data, np.isin(scan, (400, 1000))
        )


def test_a_scan_can_be_put_back_as_its_header_says(browser, tmp_path):
    with_candidates(tmp_path)
    with opened(browser, tmp_path) as page:
        expect(page.locator("#header")).to_be_hidden()
        press(page, "q")
        page.locator("#header").click()
        press(page, "q", "Control+s")
        expect(page.locator("#scan")).to_have_value("DWI")
        expect(page.locator("#status")).to_contain_text("--trust-header t1")
    assert read_corrections(tmp_path / "corrections").header_poses == ["t1"]
