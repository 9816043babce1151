"""Random models, the chunked runner, and its store."""
