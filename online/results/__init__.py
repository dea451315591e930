"""What a run leaves: steps and checkpoints, warnings, comparisons, and the RVEs solved again from them."""
