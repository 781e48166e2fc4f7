import numpy as np
from scipy import stats

SIZE = 10


def generate(rng, clusters, effect):
    cluster = np.repeat(np.arange(clusters), SIZE)
    arm = cluster % 2
    y = effect * arm + rng.normal(0, 0.4, clusters)[cluster] + rng.normal(size=len(arm))
    return {"y": y, "arm": arm, "cluster": cluster}


def truth(effect):
    return {"arm": effect}


def cluster_t(data):
    means = data["y"].reshape(-1, SIZE).mean(axis=1)
    treated, control = means[1::2], means[::2]
    difference, test = treated.mean() - control.mean(), stats.ttest_ind(treated, control)
    return {"estimate": difference, "se": difference / test.statistic, "dof": test.df}
