import numpy as np
import pytest

from estimators.sampling.iwao import iwao_errors, iwao_line

MEANS = np.array([0.5, 2.0, 5.0, 9.0, 15.0])


def errors_on_the_line(seed, beta, units, replicates):
    variances = MEANS + (beta - 1) * MEANS**2
    rng = np.random.default_rng(seed)
    return iwao_errors(rng, MEANS, variances, np.full(len(MEANS), units), 0.95, replicates)


@pytest.mark.parametrize("units", [20, 600], ids=["unit by unit", "as frequencies"])
@pytest.mark.parametrize("beta", [1.5, 1, 0.95])
def test_the_errors_match_the_spread_of_lines_through_fresh_counts(beta, units):
    rng, size = np.random.default_rng(2), (800, units, len(MEANS))
    if beta > 1:
        counts = rng.negative_binomial(2, 2 / (2 + MEANS), size)
    else:
        counts = rng.poisson(MEANS, size) if beta == 1 else rng.binomial(20, MEANS / 20, size)
    lines = [iwao_line(x.mean(0), x.var(0, ddof=1)).estimate for x in counts if x.any(0).all()]
    errors = errors_on_the_line(1, beta, units, 800)
    assert np.all(abs(errors.se - np.std(lines, axis=0)) < 4 * np.sqrt(2) * errors.se_mcse)


def test_each_mcse_matches_the_spread_across_seeds():
    found = [errors_on_the_line(seed, 1.5, 10, 999) for seed in range(60)]
    for name in ("se", "lower", "upper"):
        spread = np.std([getattr(each, name) for each in found], axis=0, ddof=1)
        claimed = np.mean([getattr(each, f"{name}_mcse") for each in found], axis=0)
        assert claimed / spread == pytest.approx([1, 1], abs=0.4), name
