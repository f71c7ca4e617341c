"""Train one of the bundled networks and write its weights into the package. Run it again to resume."""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path

import torch

from training import train_encoder, train_judge, train_network
from training.export import export_encoder, export_judge, export_network

MODEL = Path(__file__).parents[1] / "src" / "napari_l1plus" / "_model"
PARTS = {
    "network": (train_network.NetworkTrainer, train_network.RECIPE, export_network, MODEL / "sources" / "network.onnx"),
    "encoder": (train_encoder.EncoderTrainer, train_encoder.RECIPE, export_encoder, MODEL / "encoder.onnx"),
}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("part", choices=[*PARTS, "judge"], help="fit the judge again after a change to the encoder")
    parser.add_argument("bbbc038", type=Path, help="a folder with images/ and masks/, whose files are paired by name")
    parser.add_argument("--checkpoint", type=Path, help="default: PART.pt")
    parser.add_argument("--output", type=Path, help="default: the package's own file")
    parser.add_argument("--steps", type=int, help="for the judge, the number of searches")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--bfloat16", action="store_true", help="quicker on a processor that has it, else much slower")
    options = parser.parse_args(arguments)
    for folder in "images", "masks":
        if not any((options.bbbc038 / folder).glob("*")):
            parser.error(f"{options.bbbc038 / folder} is missing or empty.")
    torch.set_num_threads(options.threads)
    if options.part == "judge":
        cases = train_judge.searches(options.bbbc038, options.steps or train_judge.SEARCHES, options.seed)
        export_judge(
            train_judge.fitted_judge(cases, seed=options.seed), options.output or MODEL / "finding" / "judge.onnx"
        )
        return
    trainer, recipe, export, weights = PARTS[options.part]
    recipe = replace(recipe, steps=options.steps or recipe.steps, seed=options.seed, bfloat16=options.bfloat16)
    network = trainer(recipe, options.bbbc038).train(options.checkpoint or Path(f"{options.part}.pt"))
    export(network, options.output or weights)


if __name__ == "__main__":
    main()
