"""The network: a U-Net that gives a patch's masks, and its own guess of how good they are."""

from __future__ import annotations

import torch
from torch import Tensor, nn
from torch.nn import functional

WIDTHS = 32, 64, 96, 128  # channels at 32, 16, 8 and 4 cells a side


def convolution(inputs: int, outputs: int, stride: int = 1, size: int = 3) -> nn.Module:
    layer = nn.Conv2d(inputs, outputs, size, stride, (size - 1) // 2, bias=False)
    return nn.Sequential(layer, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


class Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.change = nn.Sequential(
            convolution(width, width), nn.Conv2d(width, width, 3, 1, 1, bias=False), nn.BatchNorm2d(width)
        )

    def forward(self, features: Tensor) -> Tensor:
        return functional.relu(features + self.change(features))


class Network(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        fine, middle, coarse, coarsest = WIDTHS
        self.down = nn.ModuleList(
            [
                nn.Sequential(convolution(8, fine, 2, 4), convolution(fine, fine)),
                nn.Sequential(convolution(fine, middle, 2), convolution(middle, middle)),
                nn.Sequential(convolution(middle, coarse, 2), convolution(coarse, coarse)),
                nn.Sequential(convolution(coarse, coarsest, 2), Residual(coarsest)),
            ]
        )
        self.narrow = nn.ModuleList(nn.Conv2d(WIDTHS[level + 1], WIDTHS[level], 1) for level in range(3))
        self.up = nn.ModuleList([convolution(fine, fine), convolution(middle, middle), Residual(coarse)])
        self.masks = nn.Conv2d(fine, 3 * 4, 1)  # three masks, with four cells for each of the finest features
        self.judge = nn.Sequential(nn.Linear(coarsest + coarse + 2 * middle + 2, 128), nn.ReLU(), nn.Linear(128, 2))

    def forward(self, patches: Tensor) -> tuple[Tensor, Tensor]:
        """The logits of the three masks, and those of the first one's overlap with the whole object and in view."""
        levels = [patches]
        for block in self.down:
            levels.append(block(levels[-1]))
        levels = levels[1:]
        for level in 2, 1, 0:
            wider = functional.interpolate(self.narrow[level](levels[level + 1]), scale_factor=2.0)
            levels[level] = self.up[level](levels[level] + wider)
        logits = self.masks(levels[0]).float()
        chances = logits[:, :4].detach().sigmoid()
        mask = functional.avg_pool2d(chances.mean(1, keepdim=True), 2)
        doubt = functional.avg_pool2d((chances * (1 - chances)).mean(1, keepdim=True), 2)
        area, doubted = mask.sum((2, 3)) + 0.05, doubt.sum((2, 3)) + 0.05
        summary = [
            levels[3].mean((2, 3)),
            levels[2].mean((2, 3)),
            (levels[1] * mask.to(levels[1].dtype)).sum((2, 3)) / area,
            (levels[1] * doubt.to(levels[1].dtype)).sum((2, 3)) / doubted,
            area.log() - 3,
            2 * (doubted / area).log() + 4,
        ]
        overlaps = self.judge(torch.cat([part.float() for part in summary], 1)).float()
        return functional.pixel_shuffle(logits.contiguous(), 2), overlaps
