"""Gradients of the history's columns.

A stable equilibrium R(u, p) = 0 depends on its branch, and not on the way there. So each step stands alone:

    dJ/dp = (dJ/dp at fixed u) - lambda . dR/dp,      K lambda = dJ/du

`columns` gives dJ/du. `holes` gives the derivatives by a field, and `twins` those by a single number.
"""
