"""The encoder: a U-Net that describes every pixel of a plane, with no prompt, for the classifier of pixels."""

from __future__ import annotations

import torch
from torch import Tensor, nn
from torch.nn import functional

from training.network import Residual, convolution

WIDTHS = 24, 40, 64, 72  # channels at a half, a quarter, an eighth and a sixteenth of the plane's side
EMBEDDING, ZONES = 12, 5


def _squashed(values: Tensor) -> Tensor:
    return values / (1 + values.abs() / 3)


class Encoder(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        fine, middle, coarse, coarsest = WIDTHS
        self.down = nn.ModuleList(
            [
                nn.Sequential(convolution(6, fine, 2, 4), convolution(fine, fine)),
                nn.Sequential(convolution(fine, middle, 2), convolution(middle, middle)),
                nn.Sequential(convolution(middle, coarse, 2), convolution(coarse, coarse)),
                nn.Sequential(convolution(coarse, coarsest, 2), Residual(coarsest)),
            ]
        )
        self.narrow = nn.ModuleList(nn.Conv2d(WIDTHS[level + 1], WIDTHS[level], 1) for level in range(3))
        self.up = nn.ModuleList([convolution(fine, 32), convolution(middle, middle), convolution(coarse, coarse)])
        self.head = nn.Conv2d(32, 4 * (EMBEDDING + ZONES), 1)  # four pixels for each of the finest features

    def forward(self, planes: Tensor) -> Tensor:
        """(planes, Y, X, outputs): the embedding before its tanh, then the logits of zones. 16 divides Y and X."""
        shading = functional.avg_pool2d(functional.avg_pool2d(planes, 8), 5, 1, 2, count_include_pad=False)
        shading = functional.interpolate(shading, scale_factor=8.0, mode="bilinear")
        levels = [torch.cat([_squashed(planes - shading), _squashed(planes) / 3], 1)]
        for block in self.down:
            levels.append(block(levels[-1]))
        levels = levels[1:]
        for level in 2, 1, 0:
            wider = functional.interpolate(self.narrow[level](levels[level + 1]), scale_factor=2.0)
            levels[level] = self.up[level](levels[level] + wider)
        cells = self.head(levels[0]).float().permute(0, 2, 3, 1)
        count, rows, columns, _ = cells.shape
        cells = cells.reshape(count, rows, columns, 2, -1).transpose(2, 3)
        return cells.reshape(count, 2 * rows, 2 * columns, EMBEDDING + ZONES)
