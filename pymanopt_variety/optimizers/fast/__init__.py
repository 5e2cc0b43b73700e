"""The schedule of fast steps, the steps that need a structure, and their safeguard."""
