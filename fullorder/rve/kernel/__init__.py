"""The compiled Newton iteration of a batch of RVEs, one in each SIMD lane. `plan.py` describes its matrix."""
