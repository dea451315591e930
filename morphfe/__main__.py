"""`python -m morphfe` is the `morphfe` command."""

from morphfe.experiments.cli import main

main()
