"""Images far larger than memory, which count what is read of them."""

import dask.array
import numpy as np


class Counted:
    """Computes its pixels from their position, at `step` pixels of the finest level each."""

    def __init__(self, shape, step=1):
        self.shape, self.dtype, self.ndim = shape, np.dtype(np.uint8), len(shape)
        self.step, self.pixels_read, self.largest_read = step, 0, 0

    def __getitem__(self, index):
        rows, columns = (np.arange(n)[part] for n, part in zip(self.shape, index, strict=True))
        self.pixels_read += rows.size * columns.size
        self.largest_read = max(self.largest_read, rows.size * columns.size)
        waves = (60 + 60 * np.sin((axis + 0.5) * self.step / 900) for axis in (rows, columns))
        return np.add.outer(*(wave.astype(np.uint8) for wave in waves))

    def as_dask(self):
        return dask.array.from_array(
            self, chunks=1024, name=False, meta=np.empty((0, 0), self.dtype)
        )


def slide(side=100_000):
    return [Counted((side // 2**level,) * 2, 2**level) for level in range(8)]
