"""Query -> program -> augmented Lagrangian -> certificate -> gradient."""
