"""Two groups of n normal values, whose means differ by `effect` standard deviations."""

from scipy import stats


def generate(rng, size, n, effect):
    return rng.normal(effect, 1, (size, n)), rng.normal(0, 1, (size, n))


def welch(data):
    treated, control = data
    return {"p_value": stats.ttest_ind(treated, control, axis=1, equal_var=False).pvalue}
