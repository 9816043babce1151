"""Breakdown points and confidence intervals."""
