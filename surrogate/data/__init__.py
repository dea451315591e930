"""Sampling the states that structures reach, and the data sets that keep them."""
