"""The compiled Newton iteration of a batch of RVEs, one in each SIMD lane. Begin with `tables.py`, for its matrix."""
