"""`python -m morphfe` is the `morphfe` command."""

from experiments.cli import main

main()
