"""Each kind of problem, turned into the one interface that optimizers use."""
