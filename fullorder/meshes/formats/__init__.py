"""One reader for each format. Each takes a path and returns a `RawMesh`.

A reader raises `InputError` for a sound file that morphfe cannot use, and `ValueError` for a damaged one. Only the
mesh in memory comes through meshio: version 5.3.5 loses node numbers, pieces, and cells of types that it does not know.
"""
