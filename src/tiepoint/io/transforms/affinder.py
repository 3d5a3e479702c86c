"""affinder's 3 × 3 or 4 × 4 matrix, as a table of numbers."""

import numpy as np

from tiepoint.errors import RegistrationError
from tiepoint.geometry.transform import Transform
from tiepoint.io.points.table import find_table, is_number


def read_transform(text: str) -> Transform | None:
    table = find_table(text, lambda row: sum(map(is_number, row.cells)) in (3, 4), has_header=False)
    columns = [n for n, cell in enumerate(table.header.cells) if is_number(cell)] if table else []
    if table is None or len(table.rows) != len(columns):
        return None
    matrix = table.numbers(columns)
    if not np.allclose(matrix[-1], np.eye(len(matrix))[-1], rtol=0, atol=1e-9):
        raise RegistrationError(
            "its last row must be zeros and a one, as in affinder's matrices. Is it transposed?"
        )
    matrix[-1] = np.eye(len(matrix))[-1]
    return Transform.from_matrix(matrix)
