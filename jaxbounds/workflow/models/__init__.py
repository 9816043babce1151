"""Rows with any covariates: cross-fitted models, and the estimates that they give."""
