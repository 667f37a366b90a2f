"""The kernel that follows each source, against a twin that keeps every period and adds up afresh each time."""

import math

import numpy as np
import pytest
from scipy.special import xlogy

from streamscan.engine.coverage.outages import OutageRules, Sources, State, follow_sources


def surprise(sent, due):
    return xlogy(sent, sent / max(due, 1e-9)) - sent + due


def sums(periods):
    """Of entries (visits, weight, how much it still counts)."""
    return sum(n * left for n, _, left in periods), sum(weight * left for _, weight, left in periods)


def two_levels(one, other):
    both = (one[0] + other[0]) / max(one[1] + other[1], 1e-9)
    return sum(surprise(n, both * size) for n, size in (one, other))


def was_falling(visits, weight, t):
    if t < 3 or not weight[t - 3 : t].all():
        return False
    oldest, middle, latest = visits[t - 3 : t] / weight[t - 3 : t]
    return (
        middle <= 0.75 * oldest
        and latest <= 0.75 * middle
        and surprise(visits[t - 1], oldest * weight[t - 1]) > 4.5
    )


def tapers(visits, weight, t, dispersion):
    if not weight[t - 1]:
        return False
    as_before = visits[t - 1] / weight[t - 1] * weight[t]
    goes_on = visits[t] >= 0.3 * as_before or surprise(visits[t], 0.3 * as_before) < 9 * dispersion
    return visits[t] > 0.5 * as_before or (goes_on and was_falling(visits, weight, t))


def slowly(visits, weight, lulls, dispersion, rules):
    had_visits, levels, proofs = [], [], []
    states, healthy, low, out, gone, wave = [], [], [], False, False, 0
    for t, sent in enumerate(visits):
        if gone and sent:
            states, healthy, levels, gone = [State.ABSENT] * t, [], [], False
        states.append(State.OK)
        level = sums(healthy)[0] / max(sums(healthy)[1], 1e-9)
        due = level * weight[t]
        levels += [level] * (len(healthy) >= 14)
        if was_falling(visits, weight, t):
            wave = max(wave, *visits[:t][-6:])
        is_low = len(healthy) >= 3 and sent < 0.3 * due and not (due < 30 and due < wave / 10)
        is_low = is_low and sum(had_visits) >= 0.4 * len(had_visits)
        if is_low and not low and tapers(visits, weight, t, dispersion):
            healthy, low, is_low = [], [], False
        is_low = is_low or (bool(low) and not (sent and weight[t]))
        if is_low and lulls[t]:
            healthy, low, is_low, out = [], [], False, False

        if is_low:
            low.append((sent, weight[t], 1))
            (_, size_before), (n_low, size_low) = sums(healthy), sums(low)
            proof = two_levels(sums(healthy), sums(low)) if len(low) <= 2 else 0
            if sum(had_visits) >= 14:
                floor = min([level, *levels])
                below = two_levels((floor * size_before, size_before), sums(low))
                proof = max(proof / 2, below if n_low < floor * size_low else 0)
            proofs = [*proofs, proof][-len(low) :]
            evidence = max(proofs)
            out = out or evidence >= rules.evidence * dispersion
            if out and len(low) >= rules.accept_after:
                states[-len(low) :] = [State.OK] * len(low)
                healthy, gone, low, out = low, not sums(low)[0] and sum(had_visits) >= 14, [], False
            elif out:
                states[-len(low) :] = [State.LOW if n else State.SILENT for n, _, _ in low]
            elif evidence >= 9 * dispersion:
                states[-len(low) :] = [State.LIKELY_OUT] * len(low)
            elif level * sums(low)[1] >= 3:
                states[-len(low) :] = [State.DOUBTFUL] * len(low)
            continue

        if out and sent > 1.5 * due and surprise(sent, due) > 4.5 * dispersion:
            states[t] = State.BACKLOG
        elif weight[t]:
            had_visits.append(sent > 0)
            counted = min(sent, 2 * due + 3 if len(healthy) >= 3 else math.inf)
            healthy = [(n, size, left * rules.fading) for n, size, left in healthy] + [
                (counted, weight[t], 1)
            ]
        had_visits += [] if out else [False] * len(low)
        healthy, low, out = healthy if out else healthy + low, [], False
    return states


@pytest.mark.parametrize("seed", range(3))
def test_the_kernel_equals_its_twin(seed):
    rng, shape = np.random.default_rng(seed), (60, 70)
    weight = rng.choice([0, 0.5, 1, 1.5], shape, p=[0.03, 0.17, 0.5, 0.3])
    spells = rng.choice([0, 0.1, 0.5, 1, 4], (60, 14), p=[0.2, 0.1, 0.1, 0.5, 0.1]).repeat(5, axis=1)
    visits = rng.poisson(weight * spells * rng.choice([0.5, 5, 50], (60, 1)))
    lulls, dispersion, rules = (
        rng.random(shape) < 0.03,
        rng.choice([1.0, 2.0], 60),
        OutageRules(20.0, 9, 0.9, False),
    )
    states = np.zeros(shape, np.int64)
    follow_sources(
        Sources(visits, weight, lulls, np.zeros(60, np.int64), dispersion), rules, states, np.zeros(shape)
    )
    assert set(states.ravel()) == set(State) - {State.IRREGULAR}
    sources = zip(visits, weight, lulls, dispersion, strict=True)
    assert states.tolist() == [slowly(*source, rules) for source in sources]
