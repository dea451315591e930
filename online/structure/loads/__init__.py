"""The terms of the potential that are loads."""
