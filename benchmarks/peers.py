"""Greedy and ANTs, each run as a process that reads the scans and writes one displacement field.

python benchmarks/peers.py greedy|greedy-affine|ants MOVING FIXED OUT [FIXED_MASK]
"""

import sys
from pathlib import Path

THREADS = 2


def greedy(moving, fixed, out, mask=None, *, warp=True):
    from picsl_greedy import Greedy3D

    run = Greedy3D().execute
    common = f"-threads {THREADS} -V 0 -i {fixed} {moving} -m NCC 2x2x2" + (
        f" -gm {mask}" if mask else ""
    )
    run(f"{common} -a -dof 12 -ia-image-centers -n 100x50x0 -o {out}/affine.mat")
    chain = f"{out}/affine.mat"
    if warp:
        run(f"{common} -it {out}/affine.mat -n 100x50x10 -o {out}/warp.nii.gz")
        chain = f"{out}/warp.nii.gz {chain}"
    run(f"-threads {THREADS} -V 0 -rf {fixed} -rc {out}/whole.nii -r {chain}")


def ants_syn(moving, fixed, out, mask=None):
    import os

    os.environ["ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"] = str(THREADS)
    import ants

    target = ants.image_read(fixed)
    fit = ants.registration(
        target, ants.image_read(moving), "SyN", mask=mask and ants.image_read(mask)
    )
    ants.apply_transforms(target, target, fit["fwdtransforms"], compose=f"{out}/")
    Path(f"{out}/comptx.nii.gz").rename(f"{out}/whole.nii.gz")


if __name__ == "__main__":
    peer, *arguments = sys.argv[1:]
    if peer == "ants":
        ants_syn(*arguments)
    else:
        greedy(*arguments, warp=peer == "greedy")
