"""SimpleITK and elastix, each finishing a registration from the same rough start as Tiepoint."""

import tempfile

import numpy as np
import SimpleITK as sitk
from scipy import ndimage

import tiepoint as tp

BEND_CELLS = 8  # Of the B-spline's lattice, along the image's longest side.


def error_of(register, case, start, model):
    """The median distance at the known landmarks, or infinity if the peer gives up.

    The peer gets both images in grey on the fixed grid, and returns how far each pixel must move.
    """
    grid = case.fixed.grid
    fixed, moving = grey(case.fixed), grey(case.moving)
    moved = tp.warp(moving, start, onto=grid, fill=np.nan).data
    is_known = np.isfinite(moved)
    try:
        field = register(fixed.data, np.nan_to_num(moved), is_known, grid.pixel_size, model)
    except RuntimeError:
        return np.inf
    pixels = grid.to_pixels(case.truth.fixed)
    parts = np.moveaxis(field, -1, 0)[::-1]
    moves = np.array([ndimage.map_coordinates(part, pixels.T, order=1) for part in parts]).T
    landed = grid.to_world(pixels + moves / grid.pixel_size)
    return np.median(np.linalg.norm(landed - start.to_fixed(case.truth.moving), axis=1))


def grey(image):
    data = image.data.mean(axis=-1) if image.data.ndim > image.grid.ndim else image.data
    return tp.Image(np.ascontiguousarray(data, np.float32), image.grid)


def simpleitk(fixed, moving, is_known, spacing, model):
    """Mattes's mutual information on three levels."""
    fixed, moving, mask = images = [
        sitk.GetImageFromArray(each) for each in (fixed, moving, is_known.astype(np.uint8))
    ]
    for image in images:
        image.SetSpacing(spacing[::-1].tolist())
    ndim = fixed.GetDimension()

    def method():
        new = sitk.ImageRegistrationMethod()
        new.SetMetricAsMattesMutualInformation(50)
        new.SetMetricMovingMask(mask)
        new.SetMetricSamplingStrategy(new.RANDOM)
        new.SetMetricSamplingPercentage(min(1, 50_000 / fixed.GetNumberOfPixels()), seed=1)
        new.SetInterpolator(sitk.sitkLinear)
        new.SetShrinkFactorsPerLevel([4, 2, 1])
        new.SetSmoothingSigmasPerLevel([2, 1, 0])
        new.SmoothingSigmasAreSpecifiedInPhysicalUnitsOff()
        return new

    rigid = sitk.Euler2DTransform() if ndim == 2 else sitk.Euler3DTransform()
    matrix = rigid if model == "rigid" else sitk.AffineTransform(ndim)
    middle = [(side - 1) / 2 for side in fixed.GetSize()]
    matrix.SetCenter(fixed.TransformContinuousIndexToPhysicalPoint(middle))
    first = method()
    first.SetOptimizerAsRegularStepGradientDescent(1, 1e-4, 200)
    first.SetOptimizerScalesFromPhysicalShift()
    first.SetInitialTransform(matrix)
    found = first.Execute(fixed, moving)
    if model == "spline":
        second = method()
        second.SetOptimizerAsLBFGSB(numberOfIterations=15)
        second.SetMovingInitialTransform(found)
        second.SetInitialTransform(
            sitk.BSplineTransformInitializer(fixed, [BEND_CELLS // 2] * ndim)
        )
        found = sitk.CompositeTransform([found, second.Execute(fixed, moving)])
    field = sitk.TransformToDisplacementFieldFilter()
    field.SetReferenceImage(fixed)
    return sitk.GetArrayFromImage(field.Execute(found))


def elastix(fixed, moving, is_known, spacing, model):
    """Its default parameter maps, which use mutual information too."""
    import itk

    side = max(fixed.shape * spacing)
    fixed, moving, mask = images = [
        itk.image_from_array(each) for each in (fixed, moving, is_known.astype(np.uint8))
    ]
    for image in images:
        image.SetSpacing(spacing[::-1].tolist())
    maps = itk.ParameterObject.New()
    maps.AddParameterMap(maps.GetDefaultParameterMap("rigid" if model == "rigid" else "affine", 3))
    if model == "spline":
        maps.AddParameterMap(maps.GetDefaultParameterMap("bspline", 3, side / BEND_CELLS))
    maps.SetParameter("RequiredRatioOfValidSamples", "0.05")
    maps.SetParameter("AutomaticTransformInitialization", "false")
    _, found = itk.elastix_registration_method(
        fixed, moving, moving_mask=mask, parameter_object=maps, log_to_console=False
    )
    with tempfile.TemporaryDirectory() as folder:
        field = itk.transformix_deformation_field(moving, found, output_directory=folder)
        return itk.array_from_image(field)
