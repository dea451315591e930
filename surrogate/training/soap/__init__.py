"""Fitting the large network of the paper's theory by stochastic steps."""
