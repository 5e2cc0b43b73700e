"""Running several optimizers on one problem, and showing how they did."""
