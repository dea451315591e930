"""RVEs whose holes have closed. They use the kernel of all others, with an analysis that links the touching nodes."""
