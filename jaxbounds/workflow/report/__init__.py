"""From findings to text, JSON, CSV and plots. Computes no bound."""
