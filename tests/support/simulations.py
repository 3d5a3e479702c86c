"""Seeded experiments with a known truth, shared by the tests and the benchmarks."""

import numpy as np

import tiepoint as tp
from support.naive import distances, noisy_pairs, project


def refit_without_each(pairs, model, **options):
    errors = np.full(len(pairs), np.nan)
    for row in range(len(pairs)):
        try:
            others = pairs.replace(enabled=np.arange(len(pairs)) != row)
            errors[row] = distances(
                tp.fit(others, model, **options).to_fixed(pairs.moving[row]), pairs.fixed[row]
            )
        except tp.RegistrationError:
            continue
    return errors


def misplace(rng, pairs, count, distance):
    rows = np.sort(rng.choice(len(pairs), count, replace=False))
    offsets = rng.normal(size=(count, pairs.ndim))
    fixed = pairs.fixed.copy()
    fixed[rows] += distance * offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
    return pairs.replace(fixed=fixed), rows.tolist()


def suspect_rates(model, ndim, count, wrong, trials):
    """How often the wrong pairs are all flagged, and how often just they are."""
    rng = np.random.default_rng([ndim, count, wrong])
    outcomes = []
    for _ in range(trials):
        pairs, rows = misplace(rng, noisy_pairs(rng, model, ndim, count)[0], wrong, 20)
        found = tp.diagnose(pairs, model).suspects
        outcomes.append((set(rows) <= set(found), rows == found))
    return np.mean(outcomes, axis=0)


def bound_coverage(model, ndim, count, trials):
    """How often the true error at a random place is within the 95 % bound."""
    rng = np.random.default_rng([ndim, count])
    held = []
    for _ in range(trials):
        pairs, truth = noisy_pairs(rng, model, ndim, count)
        places = rng.uniform(0, 200, (10, ndim))
        true = project(truth, places)
        report = tp.diagnose(pairs, model)
        errors = distances(report.transform.to_fixed(places), true)
        held.append(errors <= report.expected_error(true, confidence=0.95))
    return np.mean(held)


def held_out_coverage(sets, count, smoothing, trials, seed=0):
    """How often pairs that a spline of `count` others has not seen are within its 95 % bound."""
    rng, held = np.random.default_rng([seed, count]), []
    for trial in range(trials):
        pairs = sets[trial % len(sets)]
        used = rng.permutation(len(pairs)) < count
        report = tp.diagnose(pairs.replace(enabled=used), "spline", smoothing=smoothing)
        bounds = report.expected_error(pairs.fixed[~used], confidence=0.95)
        held.extend(
            distances(report.transform.to_fixed(pairs.moving[~used]), pairs.fixed[~used]) <= bounds
        )
    return np.mean(held)


def random_half(rng, count):
    return rng.permutation(count) < count // 2


def held_out_errors(sets, models):
    """Each model's mean error on the half of the pairs that it was not fitted to."""
    rng = np.random.default_rng(0)
    errors = []
    for pairs in sets:
        used = random_half(rng, len(pairs))
        fits = [tp.fit(pairs.replace(enabled=used), model) for model in models]
        errors.append(
            [
                distances(fit.to_fixed(pairs.moving[~used]), pairs.fixed[~used]).mean()
                for fit in fits
            ]
        )
    return np.mean(errors, axis=0)
