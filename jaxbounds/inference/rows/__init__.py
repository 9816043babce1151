"""Estimates from fitted tables and observed rows: scores, and their means and errors."""
