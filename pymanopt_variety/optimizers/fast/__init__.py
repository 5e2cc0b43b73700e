"""Steps that lower the cost quickly, and promise nothing else."""
