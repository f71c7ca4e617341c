"""What every job takes and gives: axes, images, seeds, options and results."""
