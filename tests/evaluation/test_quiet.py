from streamscan.evaluation.quiet import simulate_quiet


def test_p_values_and_alarms_keep_their_promise_on_quiet_data():
    """A short run of `python -m streamscan.evaluation.quiet`. Plain Poisson replicates give 0.6 and more."""
    runs = [
        simulate_quiet(cases, dispersion, 150, regions=30, seed=seed, replicates=99, recurrence=20)
        for seed, (cases, dispersion) in enumerate([(10, 1), (10, 2), (1000, 1), (1000, 3)])
    ]
    assert all(run.share(0.05) <= 0.12 for run in runs)
    assert 0.025 <= sum(run.share(0.05) for run in runs) / len(runs) <= 0.075
    assert 0 < sum(run.new_alarms for run in runs) <= 1.5 * sum(run.promised for run in runs)
