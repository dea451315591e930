"""Fitting the small network of the corrected theory by damped Gauss-Newton steps."""
