"""Train the acute-lesion detector on simulated strokes.

    python training/train_detector.py base scratch/base.npz
    python training/train_detector.py a src/ictus/data/detector_a.npz --start scratch/base.npz
    python training/train_detector.py b src/ictus/data/detector_b.npz --start scratch/base.npz

`base` sees no scan that a benchmark scores; `a` and `b` each add one fold of those.
"""

import argparse
import time
from pathlib import Path

import material
import numpy as np
import torch
from torch import nn
from torch.nn import functional

from ictus.core.morphology import components
from ictus.core.resample import resample
from ictus.core.runtime import using_threads
from ictus.io.packaged import human_atlas
from ictus.io.weights import save_weights
from ictus.lesion.features import ADC_CHANNELS, CHANNELS, detector_features
from ictus.simulate.hosts import paint_host, pose_real_host
from ictus.simulate.stroke import simulate_stroke

PATCH = np.array([32, 32, 32])
BATCH = 6
PATCHES_PER_PATIENT = 18
POOL = 400
WIDTHS = (16, 32, 48)
STAGES = {
    "base": (0, 3000, 4e-3),
    "a": (1, 1300, 1.5e-3),
    "b": (2, 1300, 1.5e-3),
}  # seed, steps, rate


class UNet(nn.Module):
    """The twin of `ictus.lesion.network`, with batch normalisation still apart."""

    def __init__(self):
        super().__init__()
        one, two, three = WIDTHS
        sizes = {
            "in1": (len(CHANNELS), one, 3), "in2": (one, one, 3),
            "mid1": (one, two, 3), "mid2": (two, two, 3),
            "low1": (two, three, 3), "low2": (three, three, 3), "low3": (three, two, 1),
            "mid3": (two, two, 3), "mid4": (two, one, 1), "out1": (one, one, 3),
        }  # fmt: skip
        self.blocks = nn.ModuleDict(
            {
                name: nn.Sequential(
                    nn.Conv3d(a, b, k, padding=k // 2, bias=False), nn.BatchNorm3d(b)
                )
                for name, (a, b, k) in sizes.items()
            }
        )
        self.logit = nn.Conv3d(one, 1, 1)
        nn.init.constant_(self.logit.bias, -4)

    def forward(self, features):
        def run(x, *names):
            for name in names:
                x = functional.relu(self.blocks[name](x), inplace=True)
            return x

        fine = run(features, "in1", "in2")
        middle = run(functional.max_pool3d(fine, 2), "mid1", "mid2")
        low = run(functional.max_pool3d(middle, 2), "low1", "low2", "low3")
        middle = run(middle + functional.interpolate(low, scale_factor=2), "mid3", "mid4")
        return self.logit(run(fine + functional.interpolate(middle, scale_factor=2), "out1"))[:, 0]

    def folded(self):
        """Kernels as (x, y, z, in, out), with the normalisation folded in."""
        layers = {
            name: nn.utils.fuse_conv_bn_eval(*block.eval()) for name, block in self.blocks.items()
        }
        weights = {}
        for name, layer in {**layers, "logit": self.logit}.items():
            weights[f"{name}_kernel"] = (
                layer.weight.detach().permute(2, 3, 4, 1, 0).contiguous().numpy()
            )
            weights[f"{name}_bias"] = layer.bias.detach().numpy()
        return weights


def patient_patches(heads, scans, shapes, real_share, random):
    """Patches of one simulated patient: round foci, round bright healthy tissue, and anywhere."""
    if random.random() < real_share:
        host = pose_real_host(scans[random.integers(len(scans))], random)
    else:
        host = paint_host(heads[random.integers(len(heads))], random)
    stroke = simulate_stroke(host, shapes, random, strokes=random.choice([1, 2, 3, 4]))
    features, grid = detector_features(
        stroke.dwi, stroke.adc, stroke.brain, stroke.to_atlas, human_atlas()
    )
    brain = features[CHANNELS.index("brain")] > 0
    truth = resample(stroke.dwi.with_data(stroke.lesion), grid).data * brain
    labels, sizes = components(truth > 0.4)
    # A small focus counts for more than its few voxels.
    emphasis = np.where(labels > 0, np.clip(6 / np.maximum(sizes, 1) ** (1 / 3), 1, 2)[labels], 1)
    stack = np.concatenate([features, [truth, emphasis * brain]], dtype=np.float16)
    stack = np.pad(
        stack, [(0, 0), *[(0, max(p - n, 0)) for p, n in zip(PATCH, grid.shape, strict=True)]]
    )
    voxels = np.argwhere(brain)
    size = sizes[labels[brain]]
    chances = (
        (size > 0) / np.maximum(size, 1) ** 0.7,
        (size == 0) * np.clip(features[0][brain] - 0.5, 0, 1.5) ** 2,
        np.ones(len(voxels)),
    )
    chance = sum(
        share * c / (c.sum(dtype=float) or 1)
        for share, c in zip((0.55, 0.35, 0.1), chances, strict=True)
    )
    for centre in voxels[random.choice(len(voxels), PATCHES_PER_PATIENT, p=chance / chance.sum())]:
        start = np.clip(
            centre - PATCH // 2 + random.integers(-9, 10, 3), 0, stack.shape[1:] - PATCH
        )
        patch = stack[:, *(slice(s, s + p) for s, p in zip(start, PATCH, strict=True))].copy()
        if random.random() < 0.2:
            patch[ADC_CHANNELS] = 0
        yield patch[:, ::-1] if random.random() < 0.5 else patch


def loss_of(logits, truth, weight):
    entropy = functional.binary_cross_entropy_with_logits(logits, truth, weight)
    found = torch.sigmoid(logits) * (weight > 0)
    shared = (found * truth * weight).sum((1, 2, 3))
    total = ((found + truth) * weight).sum((1, 2, 3))
    return 4 * entropy + (1 - (2 * shared + 15) / (total + 15)).mean()


def train(stage, start, steps):
    seed, usual_steps, rate = STAGES[stage]
    steps = steps or usual_steps
    random = np.random.default_rng(seed)
    torch.manual_seed(seed)
    fold = None if stage == "base" else stage
    heads, shapes = material.heads(fold), material.lesion_shapes(held_out=False)
    scans = material.unscored_scans() + (2 * material.fold_scans(fold) if fold else [])
    network = UNet().to(memory_format=torch.channels_last_3d)
    if start:
        with np.load(start.with_suffix(".state.npz")) as state:
            network.load_state_dict({name: torch.from_numpy(state[name]) for name in state})
    optimiser = torch.optim.AdamW(network.parameters(), rate, weight_decay=0.02)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, rate, total_steps=steps, pct_start=0.05
    )
    pool, losses, began = [], [], time.time()
    for step in range(1, steps + 1):
        while len(pool) < POOL:
            pool.extend(patient_patches(heads, scans, shapes, 0.6 if fold else 0.3, random))
        batch = torch.from_numpy(
            np.stack([pool.pop(random.integers(len(pool))) for _ in range(BATCH)])
        ).float()
        features = batch[:, :-2].contiguous(memory_format=torch.channels_last_3d)
        loss = loss_of(network(features), batch[:, -2], batch[:, -1])
        optimiser.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(network.parameters(), 2.0)
        optimiser.step()
        schedule.step()
        losses.append(loss.item())
        if step % 100 == 0 or step == 10:
            print(
                f"step {step}: loss {np.mean(losses[-100:]):.3f}, {time.time() - began:.0f} s",
                flush=True,
            )
    return network.eval()


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("stage", choices=STAGES)
    parser.add_argument("output", type=Path)
    parser.add_argument("--start", type=Path, help="the output of the base stage")
    parser.add_argument("--steps", type=int)
    arguments = parser.parse_args()
    arguments.output.parent.mkdir(parents=True, exist_ok=True)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    with using_threads(1):
        network = train(arguments.stage, arguments.start, arguments.steps)
    save_weights(arguments.output, network.folded())
    if arguments.stage == "base":
        state = {name: value.numpy() for name, value in network.state_dict().items()}
        np.savez(arguments.output.with_suffix(".state.npz"), **state)


if __name__ == "__main__":
    main()
