"""Base materials as machine code: one function for each law and plane state, compiled when it is first needed.

Other kernels call such a function by its address, so that they are compiled only once, for all laws and their mixtures.
"""
