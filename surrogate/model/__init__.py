"""What a run needs of the surrogate: the compiled energy, the gate, and the file that holds both."""
