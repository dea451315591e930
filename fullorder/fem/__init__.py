"""Meshes, shape functions, assembly and sparse factorization, for both scales."""
