"""The functions and classes for work in memory, in scripts and notebooks. `morphfe` exports them."""
