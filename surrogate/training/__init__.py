"""Fitting a model. Only this package imports torch and scikit-learn."""
