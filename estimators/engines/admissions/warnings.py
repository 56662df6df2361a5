"""The warnings of reading and replaying an assignment, for the catalogue of each method that takes `admissions`."""

from estimators.core.catalogue import Catalogue
from estimators.data.groups import GROUP_WARNINGS

# Where the real offers depart from the stated rules in more than this share, the rules are not the district's.
STRAY_SHARE = 0.05
# This many refusals at a school with seats left may be withdrawals, and are no sign of a cutoff or of wrong seats.
STRAY_REFUSALS = 2
_MANY_SEATS = f"It is serious when it concerns more than {STRAY_REFUSALS} seats and over {STRAY_SHARE:.0%} of all."
_NOT_A_SCHOOL = (
    "Column '{column}' names a school that is not in the schools table in {rows}: {names}. Those applicants count as "
)

READING_WARNINGS = Catalogue()
SCHOOL_RANKED_TWICE = READING_WARNINGS.note(
    "school_ranked_twice",
    "An applicant ranks a school a second time in {rows} of the {table}. Only its better place counts. Check whether "
    "another school was meant.",
    when="A list names a school twice. The better place counts.",
)
GAP_IN_LIST = READING_WARNINGS.note(
    "gap_in_list",
    "A list skips a place in {rows} of the {table}. The later choices are tried in their order, and keep the rank as "
    "written. Check that no choice was lost.",
    when="A list skips a place. Later choices are tried in their order, and `rank` in the results stays as written.",
)
EMPTY_APPLICATION = READING_WARNINGS.note(
    "empty_application",
    "Column '{column}' names no school in {rows} of the applications, which are skipped. Fill it in if a choice was "
    "lost.",
    when="An application names no school, and is skipped.",
)
EMPTY_LIST = READING_WARNINGS.note(
    "empty_list",
    "No school is ranked by {applicants}, in {rows}, so they get no offer. Check that their choices were not lost.",
    when="An applicant ranks no school, and so gets no offer.",
)
PLACEHOLDER_AS_EMPTY = READING_WARNINGS.note(
    "placeholder_as_empty",
    "{words} in {columns} counts as empty in {rows}, because the schools table has no school of that name. If it is "
    "a school, add it to that table.",
    when="`NA`, `N/A`, `#N/A`, `NaN`, `NULL`, `None` or `.` counts as empty, because no school has that name.",
)
MISSING_SCORE = READING_WARNINGS.caution(
    "missing_score",
    "Tie-breaker '{column}' is empty in {rows}, so {applicants} cannot be offered a school that ranks by it. To rank "
    "them last instead, give them the worst value.",
    when="An applicant lacks a tie-breaker, and so cannot be offered a school that ranks by it.",
)
MISSING_PRIORITY = READING_WARNINGS.caution(
    "missing_priority",
    "Column '{column}' is empty in {rows}. Those applications come after every stated priority, as priority "
    "{last:g}. Fill it in if they should not.",
    when="An application has no priority, and comes after every stated one.",
)
YES_NO_PRIORITY = READING_WARNINGS.caution(
    "yes_no_priority",
    "Column '{column}' says yes or no, and a lower priority is better, so no (0) comes before yes (1). "
    """If yes should come first, give 'priority_order': ["yes", "no"].""",
    when="Priorities are yes or no. No is read as 0, and so comes first. Give `priority_order` to turn them round.",
)
MISSING_ELIGIBILITY = READING_WARNINGS.caution(
    "missing_eligibility",
    "Column '{column}' is empty in {rows}, and those applications count as eligible. Write no there if they are not.",
    when="An application has no value of `eligible`, and counts as eligible.",
)
SIBLINGS_WITHOUT_EFFECT = READING_WARNINGS.caution(
    "siblings_without_effect",
    "No two siblings in different grades rank the same campus, and none share a lottery number, so 'siblings' changes "
    "nothing. Check 'schools.campus' and 'schools.grade', and for twins 'same_grade'.",
    when="The pairs of siblings can change no offer, as when `schools.campus` is left out.",
)
SIBLINGS_IN_OTHER_MARKETS = READING_WARNINGS.caution(
    "siblings_in_other_markets",
    "Some ids stand in several markets, so a pair of siblings counts only in a market that both are in. The pairs in "
    "{rows} share none, and are left out. If the markets are grades of one year, state the grades in 'schools.grade' "
    "and let 'market' be the year.",
    when="Ids repeat between markets, and some pairs of siblings share no market.",
)
MISSING_BLOCK_VALUE = READING_WARNINGS.caution(
    "missing_block_value",
    "Column '{column}' is empty in {rows}, so those applicants cannot take the seats that it reserves. Fill it in if "
    "they should.",
    when="An applicant has no value of a column that reserves seats, and so cannot take them.",
)
NOBODY_ELIGIBLE = READING_WARNINGS.serious(
    "nobody_eligible",
    "No applicant has {values} in '{column}', so nobody can take the seats of block '{block}'. Check its 'values' "
    "against the column.",
    when="No applicant has any of a reserved block's `values`.",
    doubt="no applicant can take the seats of block '{block}'",
)
SCHOOL_WITHOUT_SEATS = READING_WARNINGS.caution(
    "school_without_seats",
    "There are no seats at {schools}, in {rows} of the schools table, so the assignment passes over {choices}. "
    "Correct the seats if the school does admit.",
    when="A school has no seats, and is passed over. A capacity of 0 closes it, whatever its blocks' `seats` say.",
)
SEATS_OUTSIDE_BLOCKS = READING_WARNINGS.note(
    "seats_outside_blocks",
    "The seat blocks hold fewer seats than the school's capacity in {rows} of the schools table. The rest are open "
    "to everyone and fill last, as the block '{block}'. If they should fill earlier, give them a block.",
    when="A school's capacity exceeds its blocks' `seats`. The rest are open to everyone, last.",
)
MARKET_WITHOUT_APPLICANTS = READING_WARNINGS.caution(
    "market_without_applicants",
    "No applicant is in the market of {rows} of the schools table, so those seats are left out. If that is a "
    "surprise, check the spelling in '{column}'.",
    when="Rows of the schools table are in a market that has no applicant, and are left out.",
)
UNKNOWN_OFFER = READING_WARNINGS.caution(
    "unknown_offer",
    _NOT_A_SCHOOL + "having no offer. Correct any name that is misspelt.",
    when="A real offer names a school that is not in the schools table, and counts as none.",
)

_REPLAY_WARNINGS = Catalogue()
TIES_AT_CUTOFF = _REPLAY_WARNINGS.caution(
    "ties_at_cutoff",
    "{applicants} tie at {cutoffs}, and a lottery drawn from 'seed' refused {refused:,} of them in the replay. The "
    "district may have chosen others. Name the columns by which it settles ties in the tie-breaker's 'then_by'.",
    when="The seeded lottery refused someone who reached a cutoff. Give `then_by`.",
)
MARKET_WITHOUT_OFFERS = _REPLAY_WARNINGS.caution(
    "market_without_offers",
    "Nobody has a real offer in market {markets}, so its cutoffs come from the replay and it does not count in the "
    "replication rate. Fill in its offers if they are known.",
    when="A market's `offer` is wholly empty, so its cutoffs come from the replay.",
)
SEATS_LEFT_WITH_REFUSALS = _REPLAY_WARNINGS.caution(
    "seats_left_with_refusals",
    "At {schools}, the real offers leave {empty:,} of {seats} empty, though {applicants} who could have taken one "
    "got no offer or a lower choice. The replay gives those seats out. If fewer seats were on offer, correct the "
    "schools table. If those applicants were ineligible or withdrew, take the school off their lists.",
    when=f"A school really left seats empty, and refused applicants who could have taken one. {_MANY_SEATS}",
    doubt="the district refused applicants at schools that have seats left, so the stated seats or lists seem wrong",
)
OFFERS_OVER_CAPACITY = _REPLAY_WARNINGS.caution(
    "offers_over_capacity",
    "At {schools}, the district made {offers} for {seats}. The replay stops at the seats. If a school offers more "
    "places than it expects to fill, give the number of its offers as its seats.",
    when=f"A school really made more offers than it has seats. {_MANY_SEATS}",
    doubt="the district made more offers than schools have seats, so the stated seats seem wrong",
)
LOW_REPLICATION = _REPLAY_WARNINGS.serious(
    "low_replication",
    "The replay reproduces the real offer for only {reproduced}, so the district's rules differ from those stated. "
    "Check 'higher_is_better', the seats, the priorities and the seat blocks.",
    when=f"The replay reproduces under {1 - STRAY_SHARE:.0%} of the real offers, so the stated rules seem wrong.",
    doubt="the stated rules do not reproduce the district's real offers",
)
OFFERS_OUTSIDE_CUTOFFS = _REPLAY_WARNINGS.caution(
    "offers_outside_cutoffs",
    "The cutoffs do not explain the real offer of {exceptions:,} of the {known:,} applicants whose offer is known: "
    "{causes}. The cutoffs are those that best separate the offered from the refused. Check such applicants against "
    "the district's records.",
    when="Some real offers are not those that the cutoffs imply.",
)

WARNINGS = Catalogue(READING_WARNINGS, _REPLAY_WARNINGS)

RISK_WARNINGS = Catalogue()
SIMULATED_SCORES = RISK_WARNINGS.note(
    "simulated_scores",
    "{reason}, so each chance of an offer is its share of {draws:,} draws of the lotteries under the stated rules, and "
    "the instrument is the replay's offer.{screens}",
    when="Chances are simulated, because `scores` asks for it, or siblings or weighted tickets rule out the formula.",
)

ENROLMENT_WARNINGS = Catalogue()
ENROLLED_ELSEWHERE = ENROLMENT_WARNINGS.caution(
    "enrolled_elsewhere",
    _NOT_A_SCHOOL + "attending none of its schools. Correct any name that is misspelt.",
    when="An applicant attends a school that is not in the schools table, which counts as none.",
)

REFORMED_MARKET_WARNINGS = Catalogue(GROUP_WARNINGS)
REFORM_DRAWS_A_LOTTERY = REFORMED_MARKET_WARNINGS.note(
    "reform_draws_a_lottery",
    "No lottery of today's gives one number to every applicant of the schools in 'to_lottery', so those schools share "
    "a new one, drawn from 'seed'.",
    when="The schools of `to_lottery` share a new lottery, because none of today's can serve.",
)
REFORM_WARNINGS = Catalogue(REFORMED_MARKET_WARNINGS)
REFORM_BASELINE_IS_REPLAY = REFORM_WARNINGS.note(
    "reform_baseline_is_replay",
    "Reforms are compared with the replay of today's rules, which differs from the real offer for {differing:,} of "
    "the {known:,} applicants whose offer is known. That keeps offers made outside the mechanism from counting as "
    "moves, but 'actual' then means the replayed offer.",
    when="The replay of today's rules, with which reforms are compared, differs from some real offers.",
    about="transitions",
)
