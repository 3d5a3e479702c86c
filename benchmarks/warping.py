"""Warping against a plain scikit-image call, SimpleITK and OpenCV. Needs opencv-python-headless.

python benchmarks/warping.py [speed] [memory] [scaling]
"""

import tracemalloc

import cv2
import numpy as np
import SimpleITK as sitk
import skimage.transform
from common import best_times, print_table, run_sections
from scipy.interpolate import RBFInterpolator

import tiepoint as tp
from support import naive


def smooth(shape, dtype, top):
    waves = sum(np.sin(axis / (17 + 6 * n)) for n, axis in enumerate(np.ogrid[*map(slice, shape)]))
    return ((waves / len(shape) + 1) * top / 2).astype(dtype)


def turn(shape, projective=False):
    matrix = tp.Transform.from_parts(
        rotation=(8, 5, 12)[-len(shape) :] if len(shape) == 3 else 12, scale=1.05
    ).matrix.copy()
    matrix[0, 1] += 0.03
    matrix[-1, :-1] = 1e-5 * projective
    return tp.Transform.from_matrix(naive.about_centre(matrix, shape))


def bent_pairs(shape):
    count = 50 if len(shape) == 2 else 30
    return naive.bent_pairs(np.random.default_rng(0), len(shape), count, shape[0])


def cases():
    flat, cube = (4096, 4096), (256, 256, 256)
    grey, volume = smooth(flat, np.uint16, 60000), smooth(cube, np.int16, 30000)
    colour = np.dstack([smooth(flat, np.uint8, top) for top in (250, 200, 150)])
    yield "4096² uint16, affine", grey, turn(flat), 1
    yield "4096² RGB, projective", colour, turn(flat, projective=True), 1
    yield "4096² int32 labels", smooth(flat, np.int32, 40), turn(flat), 0
    yield "256³ int16, affine", volume, turn(cube), 1
    yield "4096², spline of 50 pairs", grey, tp.fit(bent_pairs(flat), "spline"), 1
    yield "256³, spline of 30 pairs", volume, tp.fit(bent_pairs(cube), "spline"), 1


def plain(data, transform, order, shape, rows=None):
    """One call, for the first `rows` of the output, with the work of making its coordinates."""
    size = (rows or shape[0], *shape[1:])
    if len(shape) == 2 and transform.matrix is not None:
        lookup = transform.to_skimage(fixed=tp.Grid(shape), moving=tp.Grid(shape)).inverse
    elif transform.matrix is not None:
        pixels = np.indices(size, float).reshape(3, -1)
        back = np.linalg.inv(transform.matrix)
        lookup = (back[:3, :3] @ pixels + back[:3, 3:]).reshape(3, *size)
    else:
        pairs = bent_pairs(shape)
        if len(shape) == 2:
            spline = skimage.transform.ThinPlateSplineTransform
            lookup = spline.from_estimate(pairs.fixed[:, ::-1], pairs.moving[:, ::-1])
        else:
            spline = RBFInterpolator(pairs.fixed, pairs.moving, kernel="linear", degree=1)
            lookup = spline(naive.pixel_positions(size).reshape(-1, 3)).T.reshape(3, *size)
    result = skimage.transform.warp(
        data, lookup, output_shape=size, order=order, preserve_range=True
    )
    return np.rint(result).astype(data.dtype) if order else result


def peers(data, transform, order, shape):
    """Calls of SimpleITK and OpenCV, where they can do it. Making their fields is not timed."""
    back = None if transform.matrix is None else np.linalg.inv(transform.matrix)
    calls = {}
    if back is None:
        source = transform.to_moving(naive.pixel_positions(shape))
        field = (source - naive.pixel_positions(shape))[..., ::-1].copy()
        theirs = sitk.DisplacementFieldTransform(sitk.GetImageFromArray(field, isVector=True))
    else:
        theirs = sitk.AffineTransform(
            back[-2::-1, -2::-1].ravel().tolist(), back[-2::-1, -1].tolist()
        )
    if data.ndim == len(shape):
        image, how = (
            sitk.GetImageFromArray(data),
            (sitk.sitkNearestNeighbor, sitk.sitkLinear)[order],
        )
        calls["SimpleITK"] = lambda: sitk.GetArrayFromImage(sitk.Resample(image, theirs, how))
    if len(shape) == 2 and back is None:
        maps = source[..., ::-1].astype(np.float32)
        calls["OpenCV"] = lambda: cv2.remap(data, maps, None, order)
    elif len(shape) == 2:
        matrix, flags = back[np.ix_([1, 0, 2], [1, 0, 2])], order | cv2.WARP_INVERSE_MAP
        if transform.model == "projective":
            calls["OpenCV"] = lambda: cv2.warpPerspective(data, matrix, shape, flags=flags)
        else:
            calls["OpenCV"] = lambda: cv2.warpAffine(data, matrix[:2], shape, flags=flags)
    return calls


def speed_row(name, data, transform, order):
    image = tp.Image(data)
    shape = image.grid.shape
    # scikit-image's own spline would take 27 GB for the whole image.
    part = 8 if transform.matrix is None else 1
    calls = {
        "ours": lambda: tp.warp(image, transform, onto=image.grid, order=order).data,
        "plain": lambda: plain(data, transform, order, shape, shape[0] // part),
        **peers(data, transform, order, shape),
    }
    inner = (slice(shape[0] // 10, shape[0] // 8), *(slice(n // 3, n // 2) for n in shape[1:]))
    ours = calls["ours"]()[inner].astype(float)
    assert ours.std() > 0
    for peer, call in calls.items():
        gap = np.abs(call()[inner] - ours).mean()
        assert gap <= max(0.6, 5e-4 * ours.max()), f"{peer} differs by {gap} in {name}"
    times = dict(zip(calls, best_times(*calls.values()), strict=True))
    return (
        name,
        f"{1e3 * times['ours']:.0f}",
        f"{part * times['plain'] / times['ours']:.1f}",
        f"{times['ours'] / times['SimpleITK']:.2f}" if "SimpleITK" in times else "",
        f"{1e3 * times['OpenCV']:.0f}" if "OpenCV" in times else "",
    )


def speed():
    header = ["case", "ours, ms", "times faster than plain", "time against SimpleITK", "OpenCV, ms"]
    print_table(header, (speed_row(*case) for case in cases()))


def memory():
    def rows():
        reduced = tp.Transform.from_parts(scale=1 / 16)
        extra = [("4096², reduced 16 times", smooth((4096, 4096), np.uint16, 6e4), reduced, 1)]
        for name, data, transform, order in [*cases(), *extra]:
            image = tp.Image(data)
            tracemalloc.start()
            size = tp.warp(image, transform, onto=image.grid, order=order).data.nbytes
            yield name, f"{(tracemalloc.get_traced_memory()[1] - size) / 1e6:.0f}"
            tracemalloc.stop()

    print_table(["case", "peak beyond the output, MB"], rows())


def scaling():
    def warping(side, transform=None):
        image = tp.Image(smooth((side, side), np.uint16, 60000))
        return lambda: tp.warp(image, transform or turn((side, side)), onto=image.grid)

    away = tp.Transform.from_parts(translation=(1e5, 0))
    small, large, outside = best_times(warping(2560), warping(8096), warping(8096, away))
    rows = [
        ("ten times the pixels", f"{large / small:.1f}"),
        ("all tiles outside", f"{outside / large:.2f}"),
    ]
    print_table(["case", "relative time"], rows)


if __name__ == "__main__":
    run_sections(speed, memory, scaling)
