"""Offline: sampling, training and the model file; and the compiled inference."""
