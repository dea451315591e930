"""The eight macro elements: a shape with a number of integration points."""

from morphfe.fullorder.fem.shapes import Q4, Q8, T3, T6, Shape

ELEMENTS: dict[str, tuple[Shape, int]] = {
    f"{shape.name}G{count}": (shape, count)
    for shape, counts in ((T3, (1, 3)), (T6, (3, 6)), (Q4, (1, 4)), (Q8, (4, 9)))
    for count in counts
}
RECOMMENDED = {"T3": "T3G1", "T6": "T6G3", "Q4": "Q4G4", "Q8": "Q8G4"}  # docs/elements.md gives the reasons

# With these numbers of points, an element has few enough constraints on its volume not to lock.
RELIEVE_LOCKING = {Q4: 1, T6: 3, Q8: 4}
