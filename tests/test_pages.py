"""The pages, in a real browser, and the pictures in them."""

import base64
import io
import re

import numpy as np
import pytest
from helpers import rigid, save
from matplotlib.image import imread
from playwright.sync_api import expect
from typer.testing import CliRunner

import ictus
from ictus.cli.app import app
from ictus.core.image import Image
from ictus.core.runtime import tracking
from ictus.io.corrections import Corrections, write_corrections
from ictus.report.model import Listing, Picture, Section
from ictus.report.page import Part, render_page
from ictus.report.slices import Outline, Strip, mosaic
from ictus.report.wall import study_page, visit_tiles


@pytest.fixture(scope="module")
def study(visit, tmp_path_factory):
    """A run whose FLAIR is a little out of place, and was put back as its header says; and its progress."""
    root, shares = tmp_path_factory.mktemp("pages"), []
    flair = visit.scans["flair"]
    for name, image in (
        ("dwi/sub-1_dwi", visit.scans["dwi"]),
        ("anat/sub-1_FLAIR", Image(flair.data, rigid((0, 0, 3)) @ flair.affine)),
    ):
        save(root / f"bids/sub-1/{name}.nii.gz", image)
    write_corrections(root / "out/corrections/sub-1", Corrections(header_poses=["flair"]))
    (root / "settings.toml").write_text("[anat]\nskip = true")
    with tracking(shares.append):
        ictus.run_study(root / "bids", root / "out", settings=root / "settings.toml")
    return root / "out", shares


def opened(browser, path, width=1280, **options):
    page = browser.new_page(viewport={"width": width, "height": 800}, **options)
    page.goto(path.as_uri())
    return page


def pixels_of(picture):
    return imread(io.BytesIO(base64.b64decode(picture.data_uri.partition(",")[2])), "jpeg")


def test_the_first_screen_shows_the_lesion_and_says_what_it_is(browser, study):
    page = opened(browser, study[0] / "sub-1.html")
    assert page.locator("#summary img").bounding_box()["y"] < 350
    expect(page.locator("#summary .headline")).to_have_text(
        re.compile("A left MCA infarct.*DWI-ASPECTS")
    )
    expect(page.locator(".notes", has_text="put back as its header says")).to_be_visible()
    expect(page.get_by_text("the settings turn it off")).to_be_visible()
    expect(page.get_by_text("there is no dce series").first).to_be_hidden()
    page.locator("nav a", has_text="Methods").click()
    expect(page.locator("nav")).to_be_in_viewport()
    assert page.content().count("Fonov 2011. ") == 1 and study[1] == [0, 1]
    assert not list(study[0].glob("sub-1/anat/*scan_to_flair*"))


@pytest.mark.parametrize("name", ["sub-1.html", "report.html"])
def test_nothing_overflows_on_a_phone_and_every_picture_loads(browser, study, name):
    page = opened(browser, study[0] / name, 360)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.wait_for_function(
        "document.images.length && [...document.images].every((own) => own.naturalWidth)"
    )


def test_the_viewer_jumps_to_a_focus_with_its_outline_on_or_off(browser, study):
    page = opened(browser, study[0] / "sub-1.html")

    def red_pixels():
        colours = imread(io.BytesIO(page.locator(".screen").screenshot()))
        return np.count_nonzero(colours[..., 0] - colours[..., 2] > 0.4)

    page.locator(".viewer [type=range]").fill("0")
    assert red_pixels() == 0
    page.locator(".foci button").first.click()
    assert red_pixels() > 100
    page.locator(".viewer [type=checkbox]").uncheck()
    assert red_pixels() == 0


def test_without_scripts_and_in_print_there_are_stills_and_the_summary_fits_a_sheet(browser, study):
    bare = opened(browser, study[0] / "sub-1.html", java_script_enabled=False)
    printed = opened(browser, study[0] / "sub-1.html", round(182 / 25.4 * 96))
    printed.emulate_media(media="print")
    for page in (bare, printed):
        expect(page.locator(".viewer")).to_be_hidden()
        expect(page.get_by_alt_text("The lesion on each scan.")).to_be_visible()
    box = printed.locator("#summary").bounding_box()
    assert box["y"] + box["height"] < 269 / 25.4 * 96


def test_long_tables_sort_and_fold_and_markup_stays_text(browser, tmp_path):
    markup = "</script><img src=x onerror=\"document.title='run'\">"
    rows = [{"name": f"{markup}{n}", "side": "n/a", "ml": float(n * 7 % 20)} for n in range(20)]
    listing = Listing(markup, {"name": markup, "side": "Side", "ml": "Volume"}, rows)
    part = Part(
        Section(markup, markup, evidence=[listing], methods=[markup]), [markup], notes=[markup]
    )
    tiles = visit_tiles(markup, [{"session": markup, "step": markup, "state": "failed"}])
    (tmp_path / "page.html").write_text(
        render_page("Title", [part, part], wall=tiles), encoding="utf-8"
    )
    page = opened(browser, tmp_path / "page.html")
    table = page.locator(".table").first
    assert page.locator("img").count() == 0 and table.locator("th").count() == 2
    table.get_by_text("Volume").click()
    expect(table.locator("td.number:visible")).to_have_text([f"{n}.0" for n in range(19, 11, -1)])
    table.get_by_text("Show all 20").click()
    expect(table.locator("td.number:visible")).to_have_count(20)


def test_a_page_of_many_visits_stays_small_and_links_to_the_rest():
    heavy = Picture("", "x" * 10**6)
    parts = [
        Part(Section("", evidence=[heavy], checks=[heavy]), own_page=f"{n}.html") for n in range(9)
    ]
    page = render_page("", parts)
    assert 7e6 < len(page) < 10e6 and "./8.html" in page and "./0.html" not in page


def test_the_wall_puts_failures_and_outliers_first():
    figures = [
        {"volume_ml": 10.0 + n, "motion_mean_mm": 0.4, "detail_match": 0.6} for n in range(12)
    ]
    figures[3]["volume_ml"], figures[5]["motion_mean_mm"], figures[7]["detail_match"] = 400, 2, 0.3
    figures[8]["motion_mean_mm"] = 0.01
    done = {"session": None, "step": "lesion", "state": "done", "warnings": [], "headline": ""}
    outcomes = [done | {"figures": own} for own in figures] + [done | {"state": "failed"}]
    tiles = [tile for n, outcome in enumerate(outcomes) for tile in visit_tiles(str(n), [outcome])]
    page = study_page(tiles, {"warnings": [], "headline": ""}, "")
    assert re.findall(r"<b>sub-(\d+)</b>[^<]*<em>([^<]*)", page)[:5] == [
        ("12", "lesion failed"),
        ("3", "unusually large lesion"),
        ("5", "much motion"),
        ("7", "poor alignment"),
        ("0", ""),
    ]


def test_slices_are_radiological_and_fat_does_not_darken_the_brain():
    scan, mark = np.full((40, 40, 3), 100.0), np.zeros((40, 40, 3), bool)
    scan[:, 2:4], mark[5:10, 30:35] = 3000, True  # fat behind; a mark on the left, in front
    strip = Strip("", scan, [Outline(mark, "#ff0000")])
    pixels = pixels_of(mosaic("", Image(scan > 0, np.eye(4)), [strip], slices=[1])).astype(int)
    row, column = np.argwhere(pixels[..., 0] - pixels[..., 2] > 150).mean(axis=0) / len(pixels)
    assert (row, column) == pytest.approx((7.5 / 40, 32.5 / 40), abs=0.02)
    assert pixels[200, 200, 0] > 70


def test_the_help_groups_every_command_and_cuts_none_short():
    for group in ((), ("dwi",), ("dce",)):
        assert not re.search(r"\w\.\.\.$", CliRunner().invoke(app, [*group, "--help"]).output, re.M)
    listed = re.findall(r"^  ([a-z]\w+)  ", CliRunner().invoke(app, ["--help"]).output, re.M)
    assert sorted(listed) == sorted(
        own.name for own in (*app.registered_commands, *app.registered_groups)
    )
