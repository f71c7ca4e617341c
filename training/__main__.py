"""Train the bundled network and write its weights into the package. Run it again to resume."""

from __future__ import annotations

import argparse
from pathlib import Path

import torch

from training.export import export
from training.train import Recipe, train

WEIGHTS = Path(__file__).parents[1] / "src" / "napari_l1plus" / "_model" / "sources" / "network.onnx"


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("bbbc038", type=Path, help="a folder with images/ and masks/, whose files are paired by name")
    parser.add_argument("--checkpoint", type=Path, default=Path("checkpoint.pt"))
    parser.add_argument("--output", type=Path, default=WEIGHTS)
    parser.add_argument("--steps", type=int, default=Recipe.steps)
    parser.add_argument("--seed", type=int, default=Recipe.seed)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--float32", action="store_true", help="quicker on a processor that has no bfloat16")
    options = parser.parse_args(arguments)
    for part in "images", "masks":
        if not any((options.bbbc038 / part).glob("*")):
            parser.error(f"{options.bbbc038 / part} is missing or empty.")
    torch.set_num_threads(options.threads)
    recipe = Recipe(steps=options.steps, seed=options.seed, bfloat16=not options.float32)
    export(train(recipe, options.bbbc038, options.checkpoint), options.output)


if __name__ == "__main__":
    main()
