"""The wheel. benchmarks/install.py runs the whole demo from it, and from a git URL."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

from test_cohort import write_subject

ROOT = Path(__file__).parents[1]


def test_the_wheel_is_whole_and_runs_where_nothing_can_be_cached(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site := tmp_path / "site")
    packed, ours = (
        {
            p.relative_to(root)
            for p in root.glob("ictus/**/*")
            if p.is_file() and "__pycache__" not in p.parts
        }
        for root in (site, ROOT / "src")
    )
    assert packed == ours
    # A file in the cache folder's place stops even a user who may write anywhere.
    for folder in {path.parent for path in site.rglob("*.py")}:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    write_subject(tmp_path / "bids", "01", 1.2)
    environment = {k: v for k, v in os.environ.items() if "CACHE" not in k} | {
        "PYTHONPATH": str(site),
        "HOME": str(tmp_path / "home"),
    }
    code = "import ictus; print(ictus.__file__, ictus.run_study('bids', 'out')['failed'])"
    printed = subprocess.check_output(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True
    )
    assert printed.strip() == f"{site / 'ictus/__init__.py'} []"
    assert (tmp_path / "out/sub-01.html").exists()
