"""How fast the review page opens a 1 mm head, and answers: python benchmarks/review.py"""

import shutil
import subprocess
import sys
import tempfile
import time

import numpy as np
from common import DATA, print_row, run_ictus
from playwright.sync_api import sync_playwright

FLAGS = [
    "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync",
]  # fmt: skip
# From each event until all three views' pixels can be read back.
TIMED = """(action) => Array.from({length: 20}, (_, n) => {
  const began = performance.now(), slider = document.getElementById("threshold");
  if (action === "slice") document.getElementById("axial").dispatchEvent(new WheelEvent("wheel", {deltaY: 1}));
  else { slider.value = 60 + 2 * n; slider.dispatchEvent(new Event("input")); }
  for (const canvas of document.querySelectorAll("canvas")) canvas.getContext("2d").getImageData(0, 0, 1, 1);
  return performance.now() - began;
})"""

with tempfile.TemporaryDirectory() as out, sync_playwright() as driver:
    run_ictus("lesion", "--t1", DATA / "head/T1.mgz", "-o", out)
    command = [sys.executable, "-m", "ictus", "review", out, "--no-browser"]
    server = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
    try:
        url = server.stdout.readline().split()[-1]
        page = driver.chromium.launch(
            executable_path=shutil.which("chromium"), args=FLAGS
        ).new_page(viewport={"width": 1500, "height": 900})
        began = time.perf_counter()
        page.goto(url)
        page.wait_for_selector("#tasks [aria-pressed=true]")
        opening = time.perf_counter() - began
        page.keyboard.press("x")
        page.wait_for_selector("[data-tool=box][aria-pressed=true]")
        box = page.locator("#axial").bounding_box()  # a box round the whole head
        page.mouse.move(box["x"] + 5, box["y"] + 5)
        page.mouse.down()
        page.mouse.move(box["x"] + box["width"] - 5, box["y"] + box["height"] - 5)
        page.mouse.up()
        print_row("opening (s)", "slice: median, worst (ms)", "threshold: median, worst (ms)")
        times = (page.evaluate(TIMED, action) for action in ("slice", "threshold"))
        print_row(opening, *(f"{np.median(own):.0f}, {max(own):.0f}" for own in times))
    finally:
        server.kill()
