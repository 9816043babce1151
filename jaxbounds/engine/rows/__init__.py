"""Fitted rows, each a stratum of its own, and their scores."""
