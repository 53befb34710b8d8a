"""The demo from a fresh install, compiling included: python benchmarks/install.py wheel git

The wheel's install folder is made read-only. That does not bind root, who gets a read-only mount.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from common import measured, print_row

ROOT = Path(__file__).resolve().parents[1]
READ_ONLY = 'mount --bind -o ro "$0" "$0" && exec "$@"'

print_row("installed from", "seconds", "GB", "lowest Dice")
for source in sys.argv[1:]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        subprocess.run([sys.executable, "-m", "venv", folder / "env"], check=True)
        pip, target, guard = [folder / "env/bin/pip", "--quiet"], f"git+{ROOT.as_uri()}", []
        if source == "wheel":
            subprocess.run([*pip, "wheel", "--no-deps", ROOT, "-w", folder], check=True)
            target = next(folder.glob("*.whl"))
        subprocess.run([*pip, "install", target], check=True)
        if source == "wheel":
            subprocess.run(["chmod", "-R", "a-w", folder / "env"], check=True)
            guard = ["unshare", "--mount", "sh", "-c", READ_ONLY, folder / "env"] * (
                os.geteuid() == 0
            )
        place = ["env", "-C", folder, "-u", "PYTHONPATH", f"XDG_CACHE_HOME={folder / 'cache'}"]
        cost = measured(*guard, *place, folder / "env/bin/ictus", "demo", "-o", "demo", "--quiet")
        assert (source == "wheel") == (not any(folder.glob("env/**/ictus/**/*.nbi")))
        scores = json.loads((folder / "demo/summary.json").read_text())["scores"]
        print_row(source, *cost, min(score["dice"] for score in scores))
