"""The functions behind the commands. `morphfe` exports them."""
