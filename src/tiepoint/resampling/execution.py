"""Runs a renderer over the whole output: now on all cores, or on demand through dask."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any
from uuid import uuid4

import numpy as np
from numpy.typing import NDArray

from tiepoint.errors import RegistrationError
from tiepoint.resampling.renderer import Renderer, spatial_last
from tiepoint.resampling.tiles import Box

Progress = Callable[[int, int], object]


def run_now(renderer: Renderer, shape: tuple[int, ...], progress: Progress | None) -> NDArray[Any]:
    full_shape = _with_channels(renderer, shape)
    try:
        result = np.empty(full_shape, renderer.fill.dtype)
    except (MemoryError, ValueError):
        raise RegistrationError(
            f"An output of shape {full_shape} does not fit in memory. "
            "Pass lazy=True, or warp onto a smaller grid."
        ) from None
    view = spatial_last(result, renderer.spatial_axes)
    whole = Box.whole(shape)
    tiles = list(whole.tiles(renderer.tile_shape))
    pool = ThreadPoolExecutor(_core_count(), thread_name_prefix="tiepoint")
    try:
        jobs = [pool.submit(renderer.render, tile, view[tile.within(whole)]) for tile in tiles]
        for done, job in enumerate(jobs, start=1):
            job.result()
            if progress is not None:
                progress(done, len(jobs))
    finally:
        pool.shutdown(cancel_futures=True)
    return result


def run_lazily(renderer: Renderer, shape: tuple[int, ...]) -> Any:
    import dask.array

    dtype = renderer.fill.dtype
    chunks = dask.array.core.normalize_chunks(
        _with_channels(renderer, renderer.tile_shape), _with_channels(renderer, shape)
    )

    def render_chunk(block_info: dict[Any, Any]) -> NDArray[Any]:
        location = block_info[None]["array-location"]
        start, stop = zip(*(location[axis] for axis in renderer.spatial_axes), strict=True)
        chunk = np.empty(block_info[None]["chunk-shape"], dtype)
        renderer.render(Box(start, stop), spatial_last(chunk, renderer.spatial_axes))
        return chunk

    # Without a name of ours, dask would hash the whole source to make one.
    return dask.array.map_blocks(
        render_chunk,
        name=f"warp-{uuid4().hex}",
        chunks=chunks,
        dtype=dtype,
        meta=np.empty((0,) * len(chunks), dtype),
    )


def _with_channels(renderer: Renderer, spatial_shape: tuple[int, ...]) -> tuple[int, ...]:
    sizes = dict(zip(renderer.spatial_axes, spatial_shape, strict=True))
    return tuple(sizes.get(axis, size) for axis, size in enumerate(renderer.data.shape))


def _core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
