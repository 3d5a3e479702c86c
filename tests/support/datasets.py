"""The public data in ../shared/data, read in place and without Tiepoint's own readers."""

import csv
import os
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
import skimage.io

import tiepoint as tp

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT.parent / "shared" / "data"
HISTOLOGY = {
    "kidney": ("rat-kidney/Rat-Kidney_HE", "rat-kidney/Rat-Kidney_PanCytokeratin"),
    "lesion": ("lung-lesion/Izd2-29-041-w35_HE", "lung-lesion/Izd2-29-041-w35_proSPC"),
}


def unavailable(reason):
    (pytest.fail if os.getenv("CI", "").lower() == "true" else pytest.skip)(reason)


def data_path(name):
    if not (DATA / name).exists():
        unavailable(f"needs {name} in ../shared/data, beside the checkout")
    return DATA / name


def histology_images(name):
    return [skimage.io.imread(data_path(f"histology-birl/{stem}.jpg")) for stem in HISTOLOGY[name]]


def histology_pairs(name):
    fixed, moving = (
        np.loadtxt(data_path(f"histology-birl/{stem}.csv"), delimiter=",", skiprows=1)[:, :0:-1]
        for stem in HISTOLOGY[name]
    )
    return tp.Landmarks(fixed=fixed[: len(moving)], moving=moving)


def fiducials(name):
    with data_path(f"afids/{name}").open() as file:
        rows = csv.reader(line for line in file if line.strip() and not line.startswith("#"))
        return np.array([row[3:0:-1] for row in rows], float)


def afids_pairs():
    template = fiducials("mni2009c-with-image/tpl-MNI152NLin2009cAsym_afids.fcsv")
    subjects = sorted(data_path("afids/oasis/consensus").glob("*.fcsv"))
    return [
        tp.Landmarks(fixed=template, moving=fiducials(f"oasis/consensus/{path.name}"), unit="mm")
        for path in subjects
    ]


def fly_pairs():
    with data_path("fly-lm-em-landmarks/lm-em-landmarks_v14.csv").open() as file:
        rows = np.array([row[2:] for row in csv.reader(file) if row[1] == "true"], float)
    return tp.Landmarks(fixed=rows[:, :2:-1], moving=rows[:, 2::-1])


def lung_pairs():
    fixed, moving = (
        np.loadtxt(data_path(f"elastix/CT_3D_lung_{side}_point_set.txt"), skiprows=2)[:, ::-1]
        for side in ("fixed", "moving")
    )
    return tp.Landmarks(fixed=fixed, moving=moving)


def multimodal_pairs(pattern):
    paths = sorted(data_path("multimodal-2d").glob(f"{pattern}_pairs.csv"))
    tables = [np.loadtxt(path, delimiter=",", skiprows=1) for path in paths]
    return [tp.Landmarks(fixed=table[:, :2], moving=table[:, 2:]) for table in tables]


def hand_pairs():
    table = np.loadtxt(data_path("xray-hands/landmarks.csv"), delimiter=",", skiprows=1)
    return tp.Landmarks(fixed=table[:, [7, 6]], moving=table[:, [5, 4]])


def msi_regions():
    regions = defaultdict(list)
    with data_path("msi-he-landmarks/landmarks.csv").open() as file:
        for row in list(csv.reader(file))[1:]:
            regions[tuple(row[4:])].append(row[:4])
    tables = [np.array(rows, float) for rows in regions.values()]
    return [tp.Landmarks(fixed=table[:, [1, 0]], moving=table[:, [3, 2]]) for table in tables]


# Each public set of landmarks, with a small and a large number of its pairs to fit.
LANDMARK_SETS = {
    "BIRL kidney": (lambda: [histology_pairs("kidney")], (8, 34)),
    "BIRL lesion": (lambda: [histology_pairs("lesion")], (8, 39)),
    "retinas": (lambda: multimodal_pairs("retina_*"), (6, 14)),
    "MR with PET, CT with SPECT": (lambda: multimodal_pairs("*_[pc]*"), (6, 10)),
    "hand radiographs": (lambda: [hand_pairs()], (4, 5)),
    "H&E with mass spectrometry": (msi_regions, (4,)),
    "AFIDs, 30 brains": (afids_pairs, (8, 24)),
    "fly brain": (lambda: [fly_pairs()], (8, 67)),
    "elastix lung CT": (lambda: [lung_pairs()], (8, 50)),
}
