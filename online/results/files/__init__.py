"""The files of a run that other programs read, and the fields that go into them."""
