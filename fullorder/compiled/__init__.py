"""What compiled kernels stand on: the disk cache, SIMD lanes and threads."""
