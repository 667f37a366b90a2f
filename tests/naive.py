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


def ellipse_neighbourhoods(regions, shape, angle, max_regions=None):
    """By the size of the ellipse through each region."""
    cos, sin = math.cos(np.float32(angle)), math.sin(np.float32(angle))
    points = [tuple(point) for point in regions.coordinates]
    for centre, (x0, y0) in enumerate(points):
        offsets = [(x - x0, y - y0) for x, y in points]
        squares = [((x * cos + y * sin) / shape) ** 2 + (y * cos - x * sin) ** 2 for x, y in offsets]
        yield sorted(range(len(points)), key=lambda i: (i != centre, squares[i], points[i]))[:max_regions]


def list_zones(regions, shape, max_regions=None, max_radius=None, grid_size=None, same_point=False, **forms):
    zones = []
    if shape == "elliptic":
        shapes = zip([1, *forms["ellipse_shapes"]], [1, *forms["ellipse_angles"]], strict=True)
        for ratio, angle in [(ratio, math.pi * j / count) for ratio, count in shapes for j in range(count)]:
            for order in ellipse_neighbourhoods(regions, ratio, angle, max_regions):
                zones += [order[: size + 1] for size in range(len(order))]
    elif shape == "all":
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
    if same_point:
        zones = [zone for zone in zones if not splits_a_point(regions, zone)]
    return sorted({tuple(sorted(zone)) for zone in zones if len(zone)})


def splits_a_point(regions, zone):
    points = [tuple(point) for point in regions.coordinates]
    return not {points[i] for i in zone}.isdisjoint(point for i, point in enumerate(points) if i not in zone)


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


def total_of(data, stream, window):
    """The cases against which a window is scored."""
    return data.observed[stream][window[0] if data.keeps == "periods" else np.s_[:]].sum()


def relative_risk(data, expected, window):
    cases, mean, total = data.observed[0][window].sum(), expected[0][window].sum(), total_of(data, 0, window)
    if data.statistic not in ("kulldorff", "binomial"):
        return cases / mean
    return math.inf if cases == total else (cases / mean) / ((total - cases) / (total - mean))


def signed_score(data, expected, stream, window):
    """Positive for an excess and negative for a deficit."""
    counts, means = data.observed[stream][window], expected[stream][window]
    cases, mean, total = counts.sum(), means.sum(), total_of(data, stream, window)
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


def passes_restriction(data, expected, periods, sign):
    cases = data.observed[0, periods].sum(axis=0)
    if data.statistic == "binomial":
        null = binom(data.expected[0, periods].sum(axis=0), data.observed.sum() / data.expected.sum())
    else:
        null = poisson(expected[0, periods].sum(axis=0))
    return (null.sf(cases) if sign > 0 else null.cdf(cases - 1)) + null.pmf(cases) / 2 < data.restrict


def score_window(data, expected, window, sign):
    """The score and the cases that count towards the minimum."""
    duration, streams = window[0].stop - window[0].start, range(len(expected))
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
    """Every window that ends with the last period and may be a cluster: {(zone, duration, high): score}."""
    return {key[:3]: score for key, score in score_every_window(data, zones).items() if key[3] == 0}


def score_every_window(data, zones):
    """{(zone, duration, high, periods after it): score}"""
    expected, scores, count = expectation(data), {}, data.observed.shape[1]
    by_region = expected.sum(axis=(0, 1))
    if data.max_share is not None:
        zones = [
            z for z in zones if by_region[list(z)].sum() <= data.max_share * by_region.sum() * (1 + 1e-12)
        ]
    signs = {"high": [1], "low": [-1], "both": [1, -1]}[data.direction]
    durations, ends = (
        range(data.min_duration, data.max_duration + 1),
        range(count if data.retrospective else 1),
    )
    for duration, sign, after in product(durations, signs, ends):
        if duration + after > count:
            continue
        periods = slice(count - after - duration, count - after)
        passes = None if data.restrict is None else passes_restriction(data, expected, periods, sign)
        for zone in zones:
            if passes is None or passes[list(zone)].all():
                score, cases = score_window(data, expected, (periods, list(zone)), sign)
                if score <= 1e-9 or (sign > 0 and cases < data.min_cases):
                    continue
                risk = relative_risk(data, expected, (periods, list(zone))) if data.min_risk else None
                if sign < 0 or risk is None or risk >= data.min_risk * (1 - 1e-12):
                    scores[zone, duration, sign > 0, after] = score
    return scores
