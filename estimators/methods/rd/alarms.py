"""The warnings that the design itself may be broken: bunched scores, or a jump in traits or in missing values."""

from collections.abc import Iterator

from estimators.core.phrasing import listing, number
from estimators.core.result import Notice
from estimators.methods.rd.checks import Density, Placebo
from estimators.output.warnings import caution, serious

_CHECK_SIZE = 0.05
# Three checks at 5% would put one sound study in seven under a serious warning.
_SERIOUS_SIZE = 0.01
# A rejected trait that jumps by this many standard deviations is serious however noisily it was measured.
_SERIOUS_JUMP = 1


def _rejected(tests: list[tuple[str, str, float]], size: float = _CHECK_SIZE) -> list[str]:
    """The names of (name, group, p-value) tests that reject. The whole sample's tests are one family under
    Bonferroni's rule and the groups' are another, so that a long list raises no more false alarms than a short one."""
    overall = sum(group == "all" for _, group, _ in tests)
    return [name for name, group, p in tests if p * (overall if group == "all" else len(tests) - overall) < size]


def _alarm(code: str, message: str, doubt: str, *, is_serious: bool) -> Notice:
    return serious(code, message, doubt=doubt) if is_serious else caution(code, message)


def density_alarms(densities: list[Density]) -> Iterator[Notice]:
    def where(groups: list[str]) -> str:
        return "" if groups == ["all"] else f" in {'group' if len(groups) == 1 else 'groups'} {listing(groups)}"

    tested = [(density.group, density.group, density.test.p_value) for density in densities if density.test]
    rejected, too_coarse = _rejected(tested), {density.group for density in densities if density.too_coarse}
    if doubtful := [group for group in rejected if group in too_coarse]:
        yield caution(
            "density_inconclusive",
            f"The density test rejects{where(doubtful)}, but scores are so coarse that the curve of their distribution "
            "alone can cause that. People may still have steered them. Look for a step in the histogram, and use a "
            "finer score if there is one.",
            "density",
        )
    if confirmed := [group for group in rejected if group not in too_coarse]:
        smallest = min(p for group, _, p in tested if group in confirmed)
        heaping = any(density.mass_points for density in densities if density.group in confirmed)
        yield _alarm(
            "density_discontinuity",
            f"Scores are more common just on one side of the cutoff than on the other{where(confirmed)} "
            f"({p_value_text(smallest)}). If people could steer their scores, the two sides are not "
            "comparable. Look at the histogram and at how scores were given"
            + (": scores heaped on round numbers can also fail this test." if heaping else "."),
            f"scores bunch on one side of the cutoff{where(confirmed)}, so people may have steered them",
            is_serious=not set(confirmed).isdisjoint(_rejected(tested, _SERIOUS_SIZE)),
        )
    if untested := [density for density in densities if density.test is None]:
        yield caution(
            "density_not_tested",
            f"The density test could not be run{where([density.group for density in untested])}. "
            f"{untested[0].obstacle} Judge sorting round the cutoff from the histogram.",
            "density",
        )


def p_value_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {number(p_value, 2)}"


def placebo_alarms(balance: list[Placebo], attrition: list[Placebo]) -> Iterator[Notice]:
    def rejected(placebos: list[Placebo], size: float = _CHECK_SIZE) -> list[str]:
        return _rejected([(each.name, each.group, p) for each in placebos if (p := each.p_value) is not None], size)

    if names := rejected(balance):
        large = any(
            each.name in names and each.fit and abs(each.fit.effect) >= _SERIOUS_JUMP * each.sd for each in balance
        )
        yield _alarm(
            "covariate_imbalance",
            f"There is a jump at the cutoff in {listing(names)}, beyond what chance explains. The two sides may differ "
            "in more than the treatment, and adjusting does not repair that. Check that each was fixed before the "
            "score, and that no other rule uses this cutoff.",
            f"the two sides of the cutoff differ in {listing(names, most=3)}, which should be balanced",
            is_serious=large or bool(rejected(balance, _SERIOUS_SIZE)),
        )
    if names := rejected(attrition):
        yield _alarm(
            "differential_attrition",
            f"For {listing(names)}, the share of rows with missing values jumps at the cutoff. Those who remain may "
            "not be comparable, which can bias the effect. Find out why values are missing and try to recover them.",
            f"for {listing(names, most=3)}, more values are missing on one side of the cutoff",
            is_serious=bool(rejected(attrition, _SERIOUS_SIZE)),
        )
    for table, placebos in (("balance", balance), ("attrition", attrition)):
        if names := [placebo.name for placebo in placebos if placebo.fit is None]:
            message = (
                f"The {table} check of {listing(names)} is empty, because too few rows near the cutoff have a value. "
                "A jump there would go unseen. Check for empty cells."
            )
            yield caution(f"{table}_not_tested", message, table)
