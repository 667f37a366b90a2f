"""Small random maps and counts, with the awkward cases well represented."""

import numpy as np

from streamscan.base.geography.regions import Regions
from streamscan.scan import STATISTICS, ScanInput


def random_map(random, count):
    """Whole-number coordinates, so that distances tie and regions coincide. Some regions are islands."""
    ids = [f"r{number:03}" for number in range(count)]
    points = random.integers(0, 2 + count // 2, (count, 2))
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    reach = np.quantile(distances, random.uniform(0.2, 0.5))
    pairs = np.argwhere((distances <= reach) & (random.random(distances.shape) < 0.6))
    return Regions.build(ids, points).with_borders((ids[i], ids[j]) for i, j in pairs)


def lattice(rows, columns):
    ids = [f"r{number:04}" for number in range(rows * columns)]
    across = [(ids[i], ids[i + 1]) for i in range(len(ids)) if (i + 1) % columns]
    down = zip(ids, ids[columns:], strict=False)
    return Regions.build(ids, list(np.ndindex(rows, columns))).with_borders([*across, *down])


def random_input(random, statistic, regions, **settings):
    """From nearly no cases to hundreds of thousands, with and without outbreaks, ties and empty regions."""
    streams = 1 if settings.get("combine", "sum") == "sum" else int(random.integers(2, 4))
    duration = int(random.integers(1, 5))
    shape = (
        streams,
        duration + (int(random.integers(3)) if STATISTICS[statistic].conditional else 0),
        regions,
    )
    means = random.choice([0.1, 0.5, 3, 40, 1e5]) * random.lognormal(0, random.choice([0, 0.5, 1.5]), shape)
    means[..., 1:][..., random.random(regions - 1) < 0.15] = 0
    risks = random.lognormal(0, random.choice([0, 0, 0.1, 0.7]), regions)
    observed, expected = random.poisson(means * risks), means
    if statistic == "binomial":
        risk = random.choice([0.001, 0.3, 0.9])
        expected = np.ceil(means / risk)
        observed = random.binomial(expected.astype(int), np.minimum(risk * risks, 1))
    if statistic == "permutation":
        expected = None
        observed = random.poisson(np.minimum(means, 200) * risks)
        if random.random() < 0.5:
            first = random.binomial(observed, 0.4)
            settings |= {
                "strata": np.stack([first, observed - first], axis=1),
                "period_groups": np.arange(shape[1]) % 2,
            }
    if statistic in ("trend", "hotspot") and random.random() < 0.7:
        settings["dispersion"] = 1 + random.exponential(1, shape) * (random.random(shape) < 0.7)
    settings.setdefault("min_cases", int(random.choice([0, 2, 2, 5])))
    settings.setdefault("max_share", random.choice([None, None, 0.3, 0.5]))
    return ScanInput(statistic, observed, expected, duration, **settings)
