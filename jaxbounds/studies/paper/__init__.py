"""The paper's study: every assumption on random models, with theta = H(Z)."""
