"""Train the detectors of acute and of old infarcts.

    python training/train_detector.py base       (then a, and b)
    python training/train_detector.py old_base   (then old_a, and old_b)
    python training/calibrate_detector.py acute  (or old)

A base sees no lesion that a benchmark scores, though `old_base` sees the sound halves of five
scored patients. `a` and `b` go on from it, each with one fold of the scored scans, and can run
side by side. Each run takes one core, and resumes where it was stopped.
With `--ahead`, a second process simulates the stage's patients before they are needed.
"""

import argparse
import shutil
import time
from dataclasses import dataclass

import material
import numpy as np
import patients
import torch
from torch import nn
from torch.nn import functional
from unet import UNet

from ictus.core.runtime import using_threads
from ictus.io.weights import save_weights
from ictus.lesion.features import CHANNELS
from ictus.lesion.old_features import OLD_CHANNELS


@dataclass(frozen=True)
class Stage:
    """`rates` gives the learning rate at some steps, with straight lines between them.

    Patches come from only a `window` of the newest patients.
    """

    steps: int
    rates: dict[int, float]
    patch: int
    batch: int
    patients: int
    all_joined_at: int
    window: int

    def patients_at(self, step):
        """Patients join as training goes on, so that it need not wait for all of them."""
        joined = min(10 + int(self.patients * step / self.all_joined_at), self.patients)
        return range(max(joined - self.window, 0), joined)


_FOLD = Stage(3500, {0: 0, 50: 1.5e-3, 3500: 1e-5}, 40, 4, 300, 100, 300)
_OLD_RATES = {0: 0, 50: 1.5e-3, 500: 1.5e-3, 2750: 1e-5, 2800: 7e-4, 3750: 1e-5}
_OLD_FOLD = Stage(3750, _OLD_RATES, 40, 4, 660, 3600, 200)
STAGES = {
    "base": Stage(30_000, {0: 0, 100: 3e-3, 40_000: 5e-4}, 32, 6, 3760, 30_080, 600),
    "a": _FOLD,
    "b": _FOLD,
    "old_base": Stage(6000, {0: 0, 100: 3e-3, 6000: 1.5e-3}, 40, 4, 950, 6000, 200),
    "old_a": _OLD_FOLD,
    "old_b": _OLD_FOLD,
}
CHECKPOINT_EVERY = 250


def newest_patients(name, step, count, random):
    window = STAGES[name].patients_at(step)
    return [(name, n) for n in random.integers(window.start, window.stop, count)]


def batch_at(name, step):
    stage = STAGES[name]
    random = np.random.default_rng([100 + patients.SETS.index(name), step])
    # A fold has few heads, so half of its patches stay those of the base.
    kept = stage.batch // 2 if name in material.FOLDS else 0
    chosen = newest_patients(name, step, stage.batch - kept, random)
    if kept:
        chosen += newest_patients("base", STAGES["base"].steps, kept, random)
    cuts = [patients.patch(source, number, stage.patch, random) for source, number in chosen]
    stack = torch.from_numpy(np.stack(cuts))
    return stack[..., :-2].bfloat16().movedim(-1, 1), stack[..., -2], stack[..., -1]


def loss_of(logits, truth, weight):
    entropy = functional.binary_cross_entropy_with_logits(logits, truth, weight)
    found = torch.sigmoid(logits) * (weight > 0)
    shared = (found * truth * weight).sum((1, 2, 3))
    total = ((found + truth) * weight).sum((1, 2, 3))
    return 10 * entropy + (1 - (2 * shared + 15) / (total + 15)).mean()


def checkpoint_path(name):
    return material.SCRATCH / f"checkpoint_{name}.npz"


def save_checkpoint(name, step, network, optimisers):
    arrays = {f"network/{key}": value.numpy() for key, value in network.state_dict().items()}
    for kind, optimiser in optimisers.items():
        for index, state in optimiser.state_dict()["state"].items():
            arrays |= {f"{kind}/{index}/{key}": value.numpy() for key, value in state.items()}
    partial = checkpoint_path(f"{name}_part")
    np.savez(partial, step=step, **arrays)
    partial.replace(checkpoint_path(name))


def load_checkpoint(name, network, optimisers):
    """Returns the step that it was saved at."""
    with np.load(checkpoint_path(name)) as stored:

        def under(prefix):
            keys = (key for key in stored if key.startswith(prefix))
            return {key.removeprefix(prefix): torch.from_numpy(stored[key]) for key in keys}

        network.load_state_dict(under("network/"))
        for kind, optimiser in optimisers.items():
            whole = optimiser.state_dict()
            whole["state"] = {n: under(f"{kind}/{n}/") for n in whole["param_groups"][0]["params"]}
            optimiser.load_state_dict(whole)
        return int(stored["step"])


def train(name):
    stage = STAGES[name]
    torch.manual_seed(0)
    is_old = name.startswith("old")
    network, base = (
        UNet(len(OLD_CHANNELS if is_old else CHANNELS)),
        "old_base" if is_old else "base",
    )
    kernels = [p for key, p in network.named_parameters() if key.endswith("matrix")]
    others = [p for key, p in network.named_parameters() if not key.endswith("matrix")]
    optimisers = {
        "muon": torch.optim.Muon(kernels, weight_decay=0.1, adjust_lr_fn="match_rms_adamw"),
        "adam": torch.optim.AdamW(others, weight_decay=0),
    }
    done = 0
    if checkpoint_path(name).exists():
        done = load_checkpoint(name, network, optimisers)
    elif name != base and load_checkpoint(base, network, optimisers) < STAGES[base].steps:
        raise SystemExit("Finish the base stage first")
    fast = torch.ops.mkldnn._is_mkldnn_bf16_supported()
    # Compiling fuses the normalisations, which saves a quarter of the time.
    forward = torch.compile(network, dynamic=False, disable=not shutil.which("g++"))
    losses, began = [], time.time()
    for step in range(done + 1, stage.steps + 1):
        features, truth, weight = batch_at(name, step)
        with torch.autocast("cpu", torch.bfloat16, enabled=fast):
            logits = forward(features if fast else features.float())
        loss = loss_of(logits, truth, weight)
        network.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(network.parameters(), 2.0)
        rate = np.interp(step, list(stage.rates), list(stage.rates.values()))
        for optimiser in optimisers.values():
            optimiser.param_groups[0]["lr"] = float(rate)
            optimiser.step()
        losses.append(loss.item())
        if step % CHECKPOINT_EVERY == 0 or step == stage.steps:
            save_checkpoint(name, step, network, optimisers)
            save_weights(material.SCRATCH / f"detector_{name}.npz", network.folded())
            patients.forget_before(name, stage.patients_at(step).start)
            print(
                f"step {step}: loss {np.mean(losses):.3f}, {time.time() - began:.0f} s", flush=True
            )
            losses.clear()


def simulate_ahead(name):
    stage, path = STAGES[name], checkpoint_path(name)
    done = int(np.load(path)["step"]) if path.exists() else 0
    for number in range(stage.patients_at(done).start, stage.patients):
        patients.patient(name, number)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("stage", choices=STAGES)
    parser.add_argument("--ahead", action="store_true", help="only simulate the stage's patients")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    with using_threads(1):
        if arguments.ahead:
            simulate_ahead(arguments.stage)
        else:
            train(arguments.stage)


if __name__ == "__main__":
    main()
