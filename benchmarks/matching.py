"""Found pairs against the published landmarks, beside SIFT and SimpleITK's mutual information.

python benchmarks/matching.py [snap] [guided] [from_nothing] [harder]
"""

import time
import warnings

import numpy as np
import SimpleITK as sitk
import skimage.feature
import skimage.measure
import skimage.transform
from common import print_table, run_sections

import tiepoint as tp
from support import matching_cases as cases
from support import naive


def samples():
    named = {name: cases.histology(name) for name in ("kidney", "lesion")}
    return named | {"T1 and proton density": cases.brain_slices()}


def grey(image):
    return (image.data.mean(axis=-1) if image.data.ndim > image.grid.ndim else image.data).astype(
        np.float32
    )


def attempt(case, start=None):
    """The error and the seconds taken; a refusal has an infinite error."""
    begun = time.perf_counter()
    try:
        found = case.find(start)
    except tp.RegistrationError:
        return np.inf, time.perf_counter() - begun
    seconds = time.perf_counter() - begun
    return case.error(found), seconds


def sift_error(case):
    detectors = [skimage.feature.SIFT(upsampling=1) for _ in range(2)]
    for detector, image in zip(detectors, (case.fixed, case.moving), strict=True):
        detector.detect_and_extract(grey(image) / grey(image).max())
    rows = skimage.feature.match_descriptors(*(d.descriptors for d in detectors), max_ratio=0.9)
    fixed, moving = (d.keypoints[each] for d, each in zip(detectors, rows.T, strict=True))
    model, _ = skimage.measure.ransac(
        (moving, fixed), skimage.transform.AffineTransform, 3, 5, max_trials=5000, rng=0
    )
    return np.median(naive.distances(model(case.truth.moving), case.truth.fixed))


def mutual_information_error(case, start):
    """Mattes's measure and an affine model on three levels, from the same rough start."""
    back = np.linalg.inv(start.matrix)
    transform = sitk.AffineTransform(
        back[-2::-1, -2::-1].ravel().tolist(), back[-2::-1, -1].tolist()
    )
    method = sitk.ImageRegistrationMethod()
    method.SetMetricAsMattesMutualInformation(50)
    method.SetMetricSamplingStrategy(method.RANDOM)
    method.SetMetricSamplingPercentage(0.3, seed=1)
    method.SetInterpolator(sitk.sitkLinear)
    method.SetOptimizerAsRegularStepGradientDescent(1, 1e-4, 200)
    method.SetOptimizerScalesFromPhysicalShift()
    method.SetShrinkFactorsPerLevel([4, 2, 1])
    method.SetSmoothingSigmasPerLevel([4, 2, 0])
    method.SetInitialTransform(transform)
    inverse = method.Execute(
        *(sitk.GetImageFromArray(grey(i)) for i in (case.fixed, case.moving))
    ).GetInverse()
    landed = [inverse.TransformPoint(point[::-1].tolist())[::-1] for point in case.truth.moving]
    return np.median(naive.distances(landed, case.truth.fixed))


def snap():
    def row(name, case, off):
        nudges = np.random.default_rng(0).normal(size=case.truth.moving.shape)
        nudges *= off / np.linalg.norm(nudges, axis=1, keepdims=True)
        rough = case.truth.replace(moving=case.truth.moving + nudges)
        snapped = tp.refine(rough, fixed=case.fixed, moving=case.moving)
        moved = np.isfinite(snapped.scores)
        errors = naive.distances(snapped.moving, case.truth.moving)[moved]
        return name, off, f"{100 * moved.mean():.0f}", f"{np.median(errors):.2f}"

    brain = cases.brain_slices()
    rows = [
        row(f"T1 and proton density, 1 × 2 px, {a}°", cases.turned(brain, a, pixel=(1, 2)), 4)
        for a in (0, 30, 100)
    ]
    rows += [row(name, cases.histology(name), 4) for name in ("kidney", "lesion")]
    rows += [row("T1 and T2 volumes, mm", cases.brain_volumes(), 8)]
    print_table(["pair", "off by", "snapped, %", "their median error"], rows)


def guided():
    def row(name, case):
        starts = [case.rough_start(seed) for seed in range(8)]
        errors, seconds = np.array([attempt(case, start) for start in starts]).T
        ours = f"{np.median(errors):.2f} ({errors.min():.2f} to {errors.max():.2f})"
        if case.truth.ndim == 3:
            return name, ours, f"{np.median(seconds):.1f}", "", ""
        theirs = np.median([mutual_information_error(case, start) for start in starts[:3]])
        return name, ours, f"{np.median(seconds):.1f}", f"{theirs:.2f}", f"{sift_error(case):.1f}"

    named = samples() | {"T1 and T2 volumes, mm": cases.brain_volumes()}
    print_table(
        ["pair", "Tiepoint", "s", "mutual information", "SIFT"], map(row, named, named.values())
    )


def from_nothing():
    def row(name, case):
        turns = [cases.turned(case, angle) for angle in range(7, 360, 30)]
        errors, seconds = np.array([attempt(each) for each in turns]).T
        reference = np.median([attempt(each, each.rough_start())[0] for each in turns[:3]])
        within = np.count_nonzero(errors <= 1.5 * reference)
        return name, f"{within} of 12", f"{np.median(errors):.2f}", f"{seconds.max():.1f}"

    named = samples()
    header = ["pair", "within 1.5 × guided", "median error", "longest, s"]
    print_table(header, map(row, named, named.values()))


def harder():
    changes = {
        "mirrored, at 0.55 times the size": lambda c: cases.turned(c, 200, scale=0.55, mirror=True),
        "1.9 times the size, 1 × 3 px": lambda c: cases.turned(c, 130, scale=1.9, pixel=(1, 3)),
        "half overlapping": lambda c: cases.turned(cases.cropped(c), 33),
        "as noisy fluorescence": lambda c: cases.turned(cases.as_fluorescence(c), 290),
    }
    both = [cases.histology(name) for name in ("kidney", "lesion")]
    rows = (
        (name, *(f"{attempt(change(c))[0]:.2f}" for c in both)) for name, change in changes.items()
    )
    print_table(["from nothing", "kidney", "lesion"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", tp.RegistrationWarning)
    run_sections(snap, guided, from_nothing, harder)
