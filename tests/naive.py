"""Slow and obvious twins of the scan kernels: list every zone, and score it from the published formula."""

import math
from itertools import combinations, product

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import xlog1py, xlogy
from scipy.stats import binom, poisson


def neighbourhoods(regions, max_regions=None, max_radius=None):
    """On a map of x and y."""
    points = [tuple(point) for point in regions.coordinates]
    for centre, origin in enumerate(points):
        squares = [sum((a - b) ** 2 for a, b in zip(point, origin, strict=True)) for point in points]
        order = sorted(range(len(points)), key=lambda i: (i != centre, squares[i], points[i]))
        yield [i for i in order if max_radius is None or squares[i] <= max_radius**2][:max_regions]


def connected(zone, adjacency):
    found = [zone[0]]
    for region in found:
        found += [other for other in adjacency[region] if other in zone and other not in found]
    return len(found) == len(zone)


def list_zones(regions, shape, max_regions=None, max_radius=None, grid_size=None):
    zones = []
    if shape == "all":
        zones = [range(len(regions))]
    elif shape == "grid":
        low, high = regions.coordinates.min(axis=0), regions.coordinates.max(axis=0)
        cells = np.minimum(
            (regions.coordinates - low) * grid_size // np.maximum(high - low, 1e-300), grid_size - 1
        )
        spans = list(combinations(range(grid_size + 1), 2))
        for (top, bottom), (left, right) in product(spans, spans):
            zones.append(
                [i for i, (row, column) in enumerate(cells) if top <= row < bottom and left <= column < right]
            )
    else:
        for centre, *others in neighbourhoods(regions, max_regions, max_radius):
            for size in range(len(others) + 1):
                if shape == "circular":
                    zones.append([centre, *others[:size]])
                else:
                    sets = ([centre, *chosen] for chosen in combinations(others, size))
                    zones += [zone for zone in sets if connected(zone, regions.adjacency)]
    return sorted({tuple(sorted(zone)) for zone in zones if len(zone)})


def expectation(data):
    totals = data.observed.sum(axis=(1, 2), keepdims=True)
    if data.statistic in ("kulldorff", "binomial"):
        return data.expected * totals / data.expected.sum(axis=(1, 2), keepdims=True)
    if data.statistic != "permutation":
        return data.expected
    strata = data.observed[:, None] if data.strata is None else data.strata
    groups = np.zeros(strata.shape[2]) if data.period_groups is None else data.period_groups
    expected = np.zeros(data.observed.shape)
    for stream, stratum, period, region in np.ndindex(strata.shape):
        table = strata[stream, stratum, groups == groups[period]]
        if table.any():
            in_period = strata[stream, stratum, period].sum()
            expected[stream, period, region] += table[:, region].sum() * in_period / table.sum()
    return expected


def isotonic_score(observed, expected, sign):
    """The emerging score of one series, oldest first, and the number of periods since its risk left 1."""
    periods = np.flatnonzero(expected > 0)
    if not len(periods):
        return 0.0, 0
    cases, means = observed[periods], expected[periods]
    risks = isotonic_regression(cases / means, weights=means, increasing=sign > 0).x
    moved = sign * (risks - 1) > 1e-11
    score = (xlogy(cases, risks) + means * (1 - risks))[moved].sum()
    return score, len(observed) - periods[moved][0] if moved.any() else 0


def xlog(cases, expected):
    return cases * math.log(cases / expected) if cases > 0 else 0.0


def signed_score(data, expected, stream, window):
    """Positive for an excess and negative for a deficit."""
    counts, means = data.observed[stream][window], expected[stream][window]
    cases, mean, total = counts.sum(), means.sum(), data.observed[stream].sum()
    if mean == 0:
        return 0.0
    if data.statistic == "anscombe":
        residuals = 2 * (np.sqrt(counts + 3 / 8) - np.sqrt(means + 1 / 8))[means > 0]
        return residuals.sum() / math.sqrt(len(residuals))
    if data.statistic in ("trend", "hotspot"):
        w = 1 if data.dispersion is None else data.dispersion[stream][window]
        k = np.arange(1, len(counts) + 1)[:, None] if data.statistic == "trend" else 1
        return ((counts - means) * k / w).sum() / math.sqrt((means * k**2 / w).sum())
    if data.statistic == "persistent":
        score = xlog(cases, mean) + mean - cases
    elif data.statistic == "binomial":
        inside, everywhere = data.expected[stream][window].sum(), data.expected[stream].sum()
        fits = [(cases, inside), (total - cases, everywhere - inside), (total, everywhere)]
        within, without, pooled = (
            xlog(n, trials) + xlog1py(trials - n, -n / max(trials, 1)) for n, trials in fits
        )
        score = within + without - pooled
    else:
        score = xlog(cases, mean) + xlog(total - cases, total - mean)
    return math.copysign(score, cases - mean)


def passes_restriction(data, expected, duration, sign):
    cases = data.observed[0, -duration:].sum(axis=0)
    if data.statistic == "binomial":
        null = binom(data.expected[0, -duration:].sum(axis=0), data.observed.sum() / data.expected.sum())
    else:
        null = poisson(expected[0, -duration:].sum(axis=0))
    return (null.sf(cases) if sign > 0 else null.cdf(cases - 1)) + null.pmf(cases) / 2 < data.restrict


def score_window(data, expected, zone, duration, sign):
    """The score and the cases that count towards the minimum."""
    window, streams = np.s_[-duration:, list(zone)], range(len(expected))
    if data.statistic == "emerging":
        fits = [
            isotonic_score(data.observed[s][window].sum(axis=1), expected[s][window].sum(axis=1), sign)
            for s in streams
        ]
        if max(raised for _, raised in fits) < duration:
            return 0.0, 0
        cases = sum(data.observed[s][window][duration - fits[s][1] :].sum() for s in streams)
        return sum(score for score, _ in fits), cases
    scores = [sign * signed_score(data, expected, stream, window) for stream in streams]
    counted = [stream for stream in streams if scores[stream] > 0 or data.combine == "adjusted"]
    return sum(scores[s] for s in counted), sum(data.observed[s][window].sum() for s in counted)


def score_all(data, zones):
    """Every window that may be a cluster: {(zone, duration, high): score}."""
    expected, scores = expectation(data), {}
    by_region = expected.sum(axis=(0, 1))
    if data.max_share is not None:
        zones = [
            z for z in zones if by_region[list(z)].sum() <= data.max_share * by_region.sum() * (1 + 1e-12)
        ]
    signs = {"high": [1], "low": [-1], "both": [1, -1]}[data.direction]
    for duration, sign in product(range(1, data.max_duration + 1), signs):
        passes = None if data.restrict is None else passes_restriction(data, expected, duration, sign)
        for zone in zones:
            if passes is None or passes[list(zone)].all():
                score, cases = score_window(data, expected, zone, duration, sign)
                if score > 1e-9 and (sign < 0 or cases >= data.min_cases):
                    scores[zone, duration, sign > 0] = score
    return scores
