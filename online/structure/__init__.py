"""A part, its constraints, and the terms of its potential."""
