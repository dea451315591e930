"""A kernel for each kind of access. As a program, it prints as JSON what each raises at each of the `INDICES`."""

import json

import numpy as np

from morphfe.fullorder.compiled.batches import clear, gather_wide, lane_array
from morphfe.fullorder.compiled.jit import WIDE, WIDTH, kernel
from morphfe.fullorder.compiled.pointers import at, lanes, prefetch, wide_lanes
from morphfe.fullorder.compiled.products import TILE, times
from morphfe.fullorder.compiled.vectors import in_any_lane
from morphfe.fullorder.fem.ldl.layout import QUAD, quads
from morphfe.fullorder.laws.kernel.points import RECORD_SIZE, call_law
from morphfe.fullorder.laws.material import as_materials
from morphfe.fullorder.laws.solid import address_of
from tests.helpers import MODULI

COUNT = 3  # each access below has room for the indices from 0 to COUNT - 1
INDICES = (-COUNT - 1, -1, 0, COUNT - 1, COUNT)


@kernel
def read_array(i, matrix):
    return matrix[1, i]


@kernel
def write_array(i, matrix):
    matrix[0, i] = 1.0


@kernel
def take_row(i, matrix):
    return len(matrix[i])


@kernel
def read_tuple(i):
    return (1.0, 2.0, 3.0)[i]


@kernel
def read_number(i, numbers):
    return at(numbers, 2)[i - 2]


@kernel
def write_number(i, numbers):
    (at(numbers, 0) + i)[0] = 1.0


@kernel
def read_lanes(i, rows):
    return in_any_lane(lanes(rows)[i])


@kernel
def write_wide(i, rows):
    wide_lanes(rows)[i] = 1.0


@kernel
def write_quad(i, numbers):
    quads(at(numbers, 1))[i] = 1.0


@kernel
def multiply(first, inputs, matrix, x, y, row):
    times(matrix, first, 0, TILE, inputs, wide_lanes(x), wide_lanes(y) + row)


@kernel
def respond(law, records, constants):
    call_law(law, lanes(records), 1, constants, 1.0)


@kernel
def clear_within_another(i, rows):
    clear(lanes(rows) + i, 1)


@kernel
def fetch(i, numbers):
    prefetch(at(numbers, i))


def wide(rows):
    return lane_array(rows, WIDE)


def accesses():
    (material,) = as_materials(MODULI).distinct
    law = address_of(material)
    constants = np.array(material.constants)
    records = lane_array(RECORD_SIZE)
    return {
        "read_array": lambda i: read_array(i, np.zeros((2, COUNT))),
        "write_array": lambda i: write_array(i, np.zeros((2, COUNT))),
        "take_row": lambda i: take_row(i, np.zeros((COUNT, 9))),
        "read_tuple": read_tuple,
        "read_number": lambda i: read_number(i, np.zeros(COUNT, np.int32)),
        "write_number": lambda i: write_number(i, np.zeros(COUNT)),
        "read_lanes": lambda i: read_lanes(i, lane_array(COUNT, WIDTH)),
        "write_wide": lambda i: write_wide(i, lane_array(COUNT, WIDE, np.float32)),
        # One number lies before the whole quads and three lie after them, so that those at either end are cut.
        "write_quad": lambda i: write_quad(i, np.zeros(QUAD * (COUNT + 1))),
        "gather_wide": lambda i: gather_wide(np.zeros((1, 1)), 0, wide(COUNT), i),
        "matrix_of_product": lambda i: multiply(i, 1, np.zeros(COUNT), wide(1), wide(TILE), 0),
        "output_of_product": lambda i: multiply(0, 1, np.zeros(1), wide(1), wide(TILE + COUNT - 1), i),
        "clear_within_another": lambda i: clear_within_another(i, lane_array(COUNT)),
        # These can only run past the end.
        "input_of_product": lambda i: multiply(0, i + 1, np.zeros(9), wide(COUNT), wide(TILE), 0),
        "records_of_law": lambda i: respond(law, records[: RECORD_SIZE + COUNT - 1 - i], constants),
        "constants_of_law": lambda i: respond(law, records, constants[: len(constants) + COUNT - 1 - i]),
        "fetch": lambda i: fetch(i, np.zeros(COUNT)),
    }


def fault_of(access, index):
    try:
        access(index)
    except IndexError as error:
        return str(error)
    return None


if __name__ == "__main__":
    print(json.dumps({name: [fault_of(access, i) for i in INDICES] for name, access in accesses().items()}))
