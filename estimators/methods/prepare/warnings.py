"""Every warning of `prepare`. The manual's table is generated from this catalogue."""

from estimators.core.catalogue import Catalogue
from estimators.engines.geography import warnings as geography

# Files of the same people seldom lose more than a tenth to pupils who move or miss a test.
WELL_MATCHED = 0.9
# One file may be a small part of the other, but then most of that file's rows match.
FEW_MATCHED = 0.5
# A z-score among fewer values cannot pass 2.85, however far out the value is.
FEW_TO_SCALE = 10
# Voter files write 1900 or 1800 for an unknown year of birth.
OLDEST = 105

WARNINGS = Catalogue(geography.WARNINGS, geography.ZONE_WARNINGS)

VALUE_NOT_FOUND = WARNINGS.caution(
    "value_not_found",
    "Step {step}: No row has {values} in '{column}'. Check how the file spells it.",
    when="A condition lists a value that no row has.",
)
EMPTY_IN_FILTER = WARNINGS.caution(
    "empty_in_condition",
    "Step {step}: The filter leaves out {rows} only because {columns} is empty there. To keep them, first 'fill' the "
    "column, or put the condition in 'any' beside one with 'missing'.",
    when="An empty cell leaves a condition open. A filter leaves the row out, and a flag is empty.",
)
EMPTY_IN_FLAG = WARNINGS.caution(
    "empty_in_condition",
    "Step {step}: '{to}' is left empty in {rows}, because {columns} is empty there. For a no, 'fill' it with 0.",
)
RECODE_UNUSED = WARNINGS.note(
    "recode_unused",
    "Step {step}: No row has {values} in '{column}', so nothing is recoded from that.",
    when="A `recode` lists a value that no row has.",
)
RECODED_OTHERWISE = WARNINGS.note(
    "recoded_otherwise",
    "Step {step}: Column '{column}' has a value that is not listed in {rows}, which took the value of 'otherwise'.",
    when="Some rows took the value of `otherwise`.",
)
KEY_EMPTY = WARNINGS.caution(
    "empty_key",
    "Step {step}: The key, {columns}, is empty in {rows}, which can match nothing. They are {fate}.",
    when="A key is empty in some rows. They match nothing in a join, all stay in `deduplicate`, are grouped together "
    "in `group`, and get no value from `standardize`.",
)
OTHER_KEY_EMPTY = WARNINGS.caution(
    "empty_key", "Step {step}: The other dataset's key, {columns}, is empty in {rows}, which can match nothing."
)
KEYLESS_ROWS_KEPT = WARNINGS.caution(
    "empty_key",
    "Step {step}: The key, {columns}, is empty in {rows}. They all stay, although some may be repeats. To leave them "
    "out, add a 'filter'.",
)
KEYLESS_ROWS_GROUPED = WARNINGS.caution(
    "empty_key",
    "Step {step}: The key, {columns}, is empty in {rows}. They are grouped as if empty were a value, which may merge "
    "different people. To leave them out, first add a 'filter'.",
)
NO_GROUP_TO_SCALE_IN = WARNINGS.caution(
    "empty_key", "Step {step}: The group, {columns}, is empty in {rows}, so their scaled value is left empty."
)
IDS_ALIKE = WARNINGS.caution(
    "ids_alike",
    "Step {step}: In {rows}, values of '{column}' differ only in leading zeros, and count as different. If they are "
    "the same, export the column again with its zeros, or with none.",
    when="One column of a key holds both `007` and `7`, which count as different there.",
)
KEYS_DISAGREE = WARNINGS.serious(
    "keys_disagree",
    "Step {step}: Only {ours} of the rows have a match by {columns}, and only {theirs} of the other dataset's are "
    "used. Check that both files cover the same people, and write their ids in the same way.",
    when=f"Under {FEW_MATCHED:.0%} of the rows match on both sides of a join.",
    doubt="most rows on both sides of the join in step {step} have no match",
)
SOME_UNMATCHED = WARNINGS.note(
    "unmatched_rows",
    "Step {step}: The other dataset has no match for {rows} of {total:,}. They are {fate}.",
    when=f"Some rows have no match in a join. It is a caution when under {WELL_MATCHED:.0%} have one.",
)
MANY_UNMATCHED = WARNINGS.caution(
    "unmatched_rows",
    "Step {step}: The other dataset has no match for {rows} of {total:,}. They are {fate}. If it should cover them, "
    "check its years and its ids: those without a match may differ from the rest.",
)
OTHER_ROWS_UNUSED = WARNINGS.note(
    "other_rows_unused",
    "Step {step}: The join makes no use of {rows} of the other dataset's {total:,}.",
    when="Some rows of a joined dataset match none of ours.",
)
COLUMNS_NOT_SHARED = WARNINGS.caution(
    "columns_not_shared",
    "Step {step}: Not every stacked dataset has {columns}. The cells are empty in the rows of those that do not. If a "
    "column has changed its name, 'rename' it in that dataset's 'steps'.",
    when="A column is missing from some of the stacked datasets.",
)
TYPES_DIFFER = WARNINGS.caution(
    "types_differ",
    "Step {step}: Column '{column}' is made from {kinds}, so all of it becomes text. If it should hold numbers or "
    "dates, look for stray words in the files.",
    when="`stack` or `lengthen` puts different kinds of value in one column, which becomes text.",
)
NAMES_ALIKE = WARNINGS.caution(
    "names_alike",
    "Step {step}: Some values of {columns} differ only in letter case, and each makes a column of its own. If they "
    "mean the same, first 'recode' them.",
    when="`widen` makes columns whose names differ only in letter case.",
)
EMPTY_IN_GROUPS = WARNINGS.note(
    "empty_cells_skipped",
    "Step {step}: Column '{column}' is empty in {rows}, which count in no group's figure from it.",
    when="`group`, or `combine` with `skip_empty`, passes over empty cells.",
)
COMBINED_FROM_FEWER = WARNINGS.note(
    "empty_cells_skipped", "Step {step}: In {rows}, '{to}' is made from fewer values, because of gaps in {columns}."
)
NOT_COMBINED = WARNINGS.caution(
    "not_combined",
    "Step {step}: '{to}' is left empty in {rows} that have only some of its parts, because of gaps in {columns}. To "
    "use the parts that they have, set 'skip_empty'.",
    when="A row has only some of the columns of a `combine`, and gets no value.",
)
TIES_DIFFER = WARNINGS.caution(
    "ties_differ",
    "Step {step}: The order of the file alone decided against {rows}, although the row that stays differs in "
    "{columns}. If that matters, choose by another column in 'keep'.",
    when="`deduplicate` chose by the order of the file among rows that differ.",
)
NO_SPREAD = WARNINGS.caution(
    "no_spread",
    "Step {step}: Column '{column}' does not vary in the groups of {rows}, so their z-score is left empty. Use fewer "
    "columns in 'within'.",
    when="A group has one value, or equal values, and so no z-scores.",
)
SMALL_GROUPS = WARNINGS.caution(
    "small_groups",
    f"Step {{step}}: In {{rows}}, '{{column}}' is scaled among fewer than {FEW_TO_SCALE} values, which says little. "
    "Use fewer columns in 'within', or check them for slips.",
    when=f"Some values are standardized among fewer than {FEW_TO_SCALE}.",
)
UNLIKELY_AGE = WARNINGS.caution(
    "unlikely_age",
    f"Step {{step}}: '{{to}}' is below 0 or above {OLDEST} in {{rows}}. If '{{column}}' has a stand-in for an unknown "
    "date there, upload the file again with it in missing_values, or add a 'filter'.",
    when=f"An age is below 0 or above {OLDEST}. It is kept as it is.",
)
CELLS_FILLED = WARNINGS.note(
    "cells_filled",
    "Step {step}: Column '{column}' was empty in {rows} of {total:,}, and is filled there.",
    when="A `fill` step filled some cells.",
)
NO_LOCATION = WARNINGS.caution(
    "no_location",
    "Step {step}: There is no location in {rows}, so '{to}' is left empty there.",
    when="Some rows have no coordinates, and so no zone.",
)
