"""Stabilization of the quadrilateral with one integration point, Q4G1."""
