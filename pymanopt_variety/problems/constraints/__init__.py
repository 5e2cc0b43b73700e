"""General constraints, and the augmented Lagrangian through which a run meets them."""
