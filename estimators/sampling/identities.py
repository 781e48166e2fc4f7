"""Morisita's (1971) relations between the dispersion of a population and that of its samples.

Unless a function says otherwise, an index is a population's, E[x(x − 1)]/E[x]². `index` is that of
a unit's count (I*). `between` and `within` are its parts between and within strata (I_M and I_z).
`units` is the size of a sample (q). Each argument is a number or an array. Numbers in brackets are
the paper's equations.

Examples
--------
>>> from estimators.sampling import identities
>>> identities.between_samples(index=2, units=10)
1.1
"""

from estimators.arrays import FloatArray

Real = float | FloatArray


def between_samples(index: Real, units: Real) -> Real:
    """The index of the total of a simple random sample: (I* − 1)/q + 1 (33)."""
    return (index - 1) / units + 1


def within_samples(index: Real, units: Real) -> Real:
    """Morisita's index in simple random samples, averaged with weights N(N − 1) (31, 34)."""
    return index / between_samples(index, units)


def within_finite_samples(morisita: Real, units: Real, size: Real) -> Real:
    """`within_samples` without replacement, from `size` units with this Morisita's index (32)."""
    return morisita / ((size - units) / (size - 1) * (morisita - 1) / units + 1)


def within_pooled_samples(within_one: Real, units: Real, samples: Real) -> Real:
    """`within_samples` for several samples taken as one, from its value for one of them (36)."""
    delta = within_one / units
    rest = (units * samples - units) / (units * samples - 1)
    return (units - rest) * delta / (1 - rest * delta)


def between_varying_samples(index: Real, mean_units: Real, units_index: Real) -> Real:
    """`between_samples` where the number of units varies, with an index of its own (42)."""
    return index / mean_units + units_index


def within_varying_samples(index: Real, mean_units: Real, units_index: Real) -> Real:
    """The within-sample index where the number of units varies (45, 46)."""
    return index / between_varying_samples(index, mean_units, units_index)


def compound_index(size_index: Real, mean_colonies: Real, colonies_index: Real) -> Real:
    """The index of a count made of colonies, whose number and sizes both vary (54)."""
    return between_varying_samples(size_index, mean_colonies, colonies_index)


def compound_crowding(mean: Real, mean_size: Real, size_index: Real, colonies_index: Real) -> Real:
    """The mean crowding of such a count, which is Iwao's line α + βm (55)."""
    return mean_size * size_index + colonies_index * mean


def stratum_sums_index(index: Real, between: Real, units: Real) -> Real:
    """The index, over all strata, of the sum of `units` counts from one stratum (66)."""
    return index / units + (1 - 1 / units) * between


def within_stratum_sums(within: Real, between: Real, strata: Real, units: Real) -> Real:
    """Morisita's index among the sums of `units` counts from each of the strata (67).

    It is averaged with weights T(T − 1), where T is the total of the sums.
    """
    one_each = between_stratified_samples(within * between, between, strata)
    excess = within * between / one_each - between
    return excess * within_samples(one_each, units) / units + between


def between_stratified_samples(index: Real, between: Real, units: Real) -> Real:
    """The index of the total of a proportional stratified sample: (I* − I_M)/q + 1 (61, 69)."""
    return (index - between) / units + 1


def between_two_stage_samples(
    within: Real, between: Real, units: Real, strata: Real, sampled: Real
) -> Real:
    """The index of the total of `units` units, spread evenly over some of equal strata (68)."""
    first_stage = (strata - sampled) / (strata - 1) * (between - 1) / sampled
    return (within - 1) * between / units + first_stage + 1


def variance_of_mean(total_index: Real, mean: Real, units: Real) -> Real:
    """The variance of a sample's mean, from the index I_s of its total: m²(I_s − 1) + m/q (39)."""
    return mean**2 * (total_index - 1) + mean / units


def females_crowding(mean: Real, mean_of_one: Real, index: Real, between_plants: Real) -> Real:
    """The mean crowding of the eggs that several females lay on a plant (72).

    `mean_of_one` and `index` describe the eggs of one female, and `mean` those of all.
    """
    return mean_of_one * (index - between_plants) + between_plants * mean


def visits_index(
    *,
    clutch_index: Real,
    rate: Real,
    females: Real,
    periods: Real,
    between_plants: Real,
    between_females: Real,
    between_periods: Real,
) -> Real:
    """The index of the eggs on a plant that several females visit again and again (87).

    A female makes `rate` visits to a plant in a period, and lays a clutch at each. Her expected
    visits differ `between_plants` (I_Q) and, on one plant, `between_females` (I_qz). Her actual
    visits to it differ `between_periods` (I_qzt).
    """
    one_female = between_samples(between_periods, periods) * between_females
    visits = between_samples(one_female, females) * between_plants
    return compound_index(clutch_index, females * rate * periods, visits)


def visits_crowding(
    *,
    mean_clutch: Real,
    clutch_index: Real,
    rate: Real,
    females: Real,
    periods: Real,
    between_plants: Real,
    between_females: Real,
    between_periods: Real,
) -> Real:
    """The mean crowding of those eggs (88)."""
    laid = mean_clutch * rate
    return (
        mean_clutch * clutch_index
        + laid * (between_periods - 1) * between_females * between_plants
        + laid * periods * (between_females - 1) * between_plants
        + laid * periods * females * between_plants
    )


def unequal_stratum_index(within: Real, between: Real, mean_units: Real, units_index: Real) -> Real:
    """The index of a stratum's total, where its number of units is independent of its mean (94)."""
    return (within / mean_units + units_index) * between


def between_unequal_samples(
    within: Real, between: Real, mean_units: Real, units_index: Real, sampled: Real
) -> Real:
    """The index of the total of several such strata, drawn from endlessly many (95)."""
    return between_samples(unequal_stratum_index(within, between, mean_units, units_index), sampled)


def independent_overlap(pooled_morisita: Real) -> Real:
    """The modified overlap of species that ignore each other, from their pooled index qδ̄ (101)."""
    return 1 / pooled_morisita


def community_concentration(means: FloatArray) -> Real:
    """Λ = Σm²/(Σm)² (105), with the species on the last axis: Simpson's index of a community."""
    return (means**2).sum(axis=-1) / means.sum(axis=-1) ** 2


def between_community_samples(within: Real, concentration: Real) -> Real:
    """The index of a sample's total, over independent species with the index `within` (104)."""
    return (within - 1) * concentration + 1


def community_overlap(within: Real, concentration: Real) -> Real:
    """The modified overlap of samples of one community: below 1 if it is clumped (103, 106)."""
    return between_community_samples(within, concentration) / within


def sample_concentration(within: Real, concentration: Real) -> Real:
    """Simpson's index in those samples, averaged with weights N(N − 1) (108, 109)."""
    return concentration / community_overlap(within, concentration)


def pooled_concentration(within: Real, concentration: Real, samples: Real) -> Real:
    """`sample_concentration` for the sum of several samples (107, 110)."""
    among = within_samples(between_community_samples(within, concentration), samples)
    excess = sample_concentration(within, concentration) - concentration
    return excess * among / samples + concentration


def repeated_overlap(within: Real, between: Real, strata: Real) -> Real:
    """The modified overlap of samples of one population, each a unit from every stratum (111)."""
    return between_stratified_samples(within * between, between, strata) / within
