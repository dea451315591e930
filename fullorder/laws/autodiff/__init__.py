"""From a formula in plain Python to its exact derivatives (`jets`), and from those to machine code (`tracing`)."""
