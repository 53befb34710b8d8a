"""The twin of `ictus.lesion.network` in PyTorch, with batch normalisation still apart."""

import torch
from torch import nn
from torch.nn import functional

# In, out and kernel size. Capacity lies in the coarse levels, where it costs little time.
LAYERS = {
    "mid1": (16, 32, 3), "mid2": (32, 32, 3),
    "low1": (32, 64, 3), "low2": (64, 64, 3),
    "deep1": (64, 96, 3), "deep2": (96, 96, 3), "deep3": (96, 64, 1),
    "low4": (64, 64, 3), "low3": (64, 32, 1),
    "mid3": (32, 32, 3), "mid4": (32, 16, 1),
    "out1": (16, 16, 3), "out2": (16, 16, 1),
}  # fmt: skip


class Block(nn.Module):
    """A convolution whose kernel is kept as a matrix, which is what Muon optimises."""

    def __init__(self, inputs, outputs, size):
        super().__init__()
        self.shape = (outputs, size, size, size, inputs)
        self.matrix = nn.Parameter(nn.init.orthogonal_(torch.empty(outputs, size**3 * inputs)))
        self.norm = nn.BatchNorm3d(outputs, momentum=0.02)

    def forward(self, x):
        kernel = self.matrix.view(self.shape).permute(0, 4, 1, 2, 3)
        return self.norm(functional.conv3d(x, kernel, padding=self.shape[1] // 2)).relu_()

    def folded(self):
        """The kernel as (x, y, z, in, out) and the bias, with the normalisation folded in."""
        gain = self.norm.weight / (self.norm.running_var + self.norm.eps).sqrt()
        kernel = self.matrix.view(self.shape).permute(1, 2, 3, 4, 0) * gain
        return kernel, self.norm.bias - gain * self.norm.running_mean


class UNet(nn.Module):
    def __init__(self, channels):
        super().__init__()
        layers = {"in1": (channels, 16, 3)} | LAYERS
        self.blocks = nn.ModuleDict({name: Block(*sizes) for name, sizes in layers.items()})
        self.logit = nn.Linear(LAYERS["out2"][1], 1)
        nn.init.constant_(self.logit.bias, -4)

    def forward(self, features):
        def run(x, *names):
            for name in names:
                x = self.blocks[name](x)
            return x

        def halve(x):
            return functional.max_pool3d(x, 2)

        def double(x):
            return functional.interpolate(x, scale_factor=2)

        fine = run(features, "in1")
        middle = run(halve(fine), "mid1", "mid2")
        low = run(halve(middle), "low1", "low2")
        low = low + double(run(halve(low), "deep1", "deep2", "deep3"))
        middle = middle + double(run(low, "low4", "low3"))
        fine = fine + double(run(middle, "mid3", "mid4"))
        return self.logit(run(fine, "out1", "out2").movedim(1, -1))[..., 0].float()

    @torch.no_grad()
    def folded(self):
        layers = {name: block.folded() for name, block in self.blocks.items()}
        layers["logit"] = self.logit.weight.T[None, None, None], self.logit.bias
        return {
            f"{name}_{part}": value.detach().contiguous().numpy()
            for name, pair in layers.items()
            for part, value in zip(("kernel", "bias"), pair, strict=True)
        }
