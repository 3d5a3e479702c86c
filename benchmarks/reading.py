"""How the time and memory of reading a table grow with its size."""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

from common import best_times, print_table, run_sections

from tiepoint import io


def table(path, rows, columns):
    titles = ",".join(f"feature {number}" for number in range(columns))
    lines = [f"{row}.5,{row % 97}{',0.25' * columns}\n" for row in range(rows)]
    path.write_text(f"x,y,{titles}\n{''.join(lines)}")
    return path


def peak_bytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth():
    shapes = {"columns": ((20, 2000), (20, 20_000)), "rows": ((5000, 10), (50_000, 10))}
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, sizes in shapes.items():
            paths = [table(Path(folder, f"{n}.csv"), *size) for n, size in enumerate(sizes)]
            calls = [partial(io.read_points, path) for path in paths]
            small, large = best_times(*calls, rounds=3)
            least, most = map(peak_bytes, calls)
            times = f"{small * 1e3:.0f} to {large * 1e3:.0f}"
            rows.append((name, times, f"{large / small:.1f}", f"{most / least:.1f}"))
    print_table(("ten times the", "ms", "time ratio", "memory ratio"), rows)


if __name__ == "__main__":
    run_sections(growth)
