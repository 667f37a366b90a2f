"""Expected counts, with all that is uncertain about them."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, fields

import numpy as np

from streamscan.base.arrays import Floats


@dataclass(frozen=True, eq=False)
class Expectation:
    """The expected counts of a window. With `mean` and `dispersion` alone, both are taken as exact."""

    mean: Floats
    """[W, R], finite and above zero: what observed counts are scored against."""
    dispersion: Floats
    """[W, R]: variance over mean, at least 1."""
    centre: Floats | None = None
    """[W, R]: the posterior mean of the true rates, around which replicates are drawn."""
    level_variance: Floats | None = None
    """[1, R] if the window's periods share it, else [W, R]: the relative variance of each region's level."""
    rhythm_variance: Floats | None = None
    """[W]: the relative variance of each period's effect on the whole map."""
    dispersion_error: float = 0.0
    """The standard error of the dispersion's logarithm."""

    def draw_means(self, rng: np.random.Generator, n: int) -> Floats:
        """[n, W, R]: Poisson means for n replicates, which make their counts a posterior predictive draw.

        Each replicate draws a dispersion, each period's effect, each region's level, and then each cell's
        mean from the gamma distribution that makes its count negative binomial.
        """
        from streamscan.scan.baselines.draws import fill_means, normal_pool, scratch_space

        periods, regions = self.mean.shape
        rhythms = np.ones((n, periods))
        if self.rhythm_variance is not None:
            variance = np.maximum(self.rhythm_variance, 1e-12)
            rhythms = rng.gamma(1 / variance, variance, (n, periods))
        means = np.empty((n, periods, regions))
        fill_means(
            means,
            _dense(self.mean if self.centre is None else self.centre),
            _dense(self.dispersion),
            _dense(np.zeros((1, regions)) if self.level_variance is None else self.level_variance),
            rhythms,
            np.exp(self.dispersion_error * rng.standard_normal(n)),
            normal_pool(rng),
            rng.integers(2**64, dtype=np.uint64),
            scratch_space(regions),
        )
        return means

    def digest(self) -> bytes:
        """Equal for expectations that give equal draws."""
        digest = hashlib.blake2b(digest_size=16)
        for field in fields(self):
            value = getattr(self, field.name)
            digest.update(f"{field.name}{np.shape(value)}".encode())
            if value is not None:
                digest.update(np.asarray(value, dtype=np.float64).tobytes())
        return digest.digest()


def _dense(values: Floats) -> Floats:
    """A fresh array of the one type that the kernel is compiled for."""
    return np.array(values, dtype=np.float64, order="C")
