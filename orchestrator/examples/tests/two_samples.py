"""Three tests of whether two samples have the same centre, on `size` data sets at once."""

from scipy import stats


def generate(rng, size, n1, n2, sd, shift):
    return rng.normal(shift, sd, (size, n1)), rng.normal(0, 1, (size, n2))


def student(data):
    return stats.ttest_ind(*data, axis=1)


def welch(data):
    return stats.ttest_ind(*data, axis=1, equal_var=False)


def rank(data):
    return stats.mannwhitneyu(*data, axis=1)
