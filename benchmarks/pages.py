"""How fast pages open in Chromium: a subject's, and the study's with that subject under many names.

python benchmarks/pages.py OUT SUBJECT [COUNT]
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path

from common import print_row
from playwright.sync_api import sync_playwright

from ictus.report.wall import study_page, visit_tiles
from ictus.study.subject import read_status

FLAGS = "--disable-gpu --no-first-run --disable-background-networking --disable-component-update"


def write_study(folder, out, subject, count):
    tile, tiles = visit_tiles(subject, read_status(out, subject))[0], []
    for number in range(count):
        shutil.copy(out / tile["thumbnail"], folder / f"{number}.jpg")
        tiles.append(tile | {"name": f"sub-{number}", "thumbnail": f"{number}.jpg", "marks": []})
    (folder / "report.html").write_text(study_page(tiles, {"warnings": [], "headline": ""}, ""))
    return folder / "report.html"


def main(out, subject, count=2500):
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=shutil.which("chromium"), args=FLAGS.split()
        )
        print_row("page", "MB", "seconds until drawn", "first picture at (px)")
        for path in (out / f"sub-{subject}.html", write_study(Path(folder), out, subject, count)):
            page = browser.new_page(viewport={"width": 1280, "height": 800})
            began = time.perf_counter()
            page.goto(path.as_uri())
            page.evaluate(
                "new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"
            )
            seconds, top = (
                time.perf_counter() - began,
                page.locator("img").first.bounding_box()["y"],
            )
            print_row(path.name, path.stat().st_size / 1e6, seconds, round(top))


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), sys.argv[2], *map(int, sys.argv[3:]))
