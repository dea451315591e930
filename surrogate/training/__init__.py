"""Fitting a model. Only this package imports scikit-learn."""
