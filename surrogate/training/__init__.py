"""Fitting a model. Only this package imports scikit-learn, and only its part `soap` imports torch."""
