"""Reading the schools table, and the columns of other tables that name a school."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools, Ints
from estimators.core.errors import DataError
from estimators.core.phrasing import listing, nearest_name, rows
from estimators.core.result import Notice
from estimators.data.labels import Labels, label_of, labels, required_labels
from estimators.engines.admissions.market import Intakes
from estimators.engines.admissions.spec import Admissions
from estimators.engines.admissions.warnings import MARKET_WITHOUT_APPLICANTS, PLACEHOLDER_AS_EMPTY

# Text columns keep these as text, since a school may bear such a name.
_PLACEHOLDERS = ("na", "n/a", "#n/a", "nan", "null", "none", ".")


@dataclass(frozen=True)
class SchoolColumn:
    """A column that names schools, with each row's school or -1.

    `unknown` marks a name that is neither a school nor a `placeholder`, which is a word for none.
    """

    school: Ints
    unknown: Bools
    placeholder: Bools
    written: Labels

    def written_in(self, where: Bools) -> list[str]:
        return list(self.written.names[np.unique(self.written.codes[where])])


def school_column(frame: pd.DataFrame, column: str, names: pd.Index) -> SchoolColumn:
    """Look up a column's values among the schools' `names`."""
    written = labels(frame, column)
    school = written.positions_in(names)
    lost = written.present & (school < 0)
    placeholder = np.zeros(len(frame), dtype=bool)
    if lost.any():
        placeholder = lost & np.asarray(written.names.str.lower().isin(_PLACEHOLDERS))[written.codes]
    return SchoolColumn(school, lost & ~placeholder, placeholder, written)


def school_columns(frame: pd.DataFrame, columns: list[str], names: pd.Index) -> dict[str, SchoolColumn]:
    """Look up several columns' values among the schools' `names`.

    Columns of one type are read end to end as one, since most of the cost is the same for any length.
    """
    alike: dict[object, list[str]] = {}
    for column in columns:
        alike.setdefault(frame[column].dtype, []).append(column)
    found = {}
    for group in alike.values():
        stacked = pd.concat([frame[column] for column in group], ignore_index=True).to_frame("school")
        try:
            whole = school_column(stacked, "school", names)
        except DataError:
            # The error must name the user's own column and rows.
            for column in group:
                labels(frame, column)
            raise
        for position, column in enumerate(group):
            own = slice(position * len(frame), (position + 1) * len(frame))
            written = Labels(whole.written.codes[own], whole.written.names)
            found[column] = SchoolColumn(whole.school[own], whole.unknown[own], whole.placeholder[own], written)
    return {column: found[column] for column in columns}


def placeholder_notices(found: dict[str, SchoolColumn]) -> list[Notice]:
    """Warn once for all of these columns of one table, if any holds a word for none."""
    columns = {name: column for name, column in found.items() if column.placeholder.any()}
    if not columns:
        return []
    words = dict.fromkeys(word for column in columns.values() for word in column.written_in(column.placeholder))
    where = np.logical_or.reduce([column.placeholder for column in columns.values()])
    return [PLACEHOLDER_AS_EMPTY(words=listing(words), columns=listing(columns), rows=rows(where))]


def refuse_repeated(keys: Ints, column: str, what: str, has_markets: bool) -> None:
    """Fail if an applicant or a school stands twice in a market. `keys` number the rows' markets and ids."""
    repeated = pd.Series(keys).duplicated(keep=False).to_numpy()
    if repeated.any():
        cure = " in each market" if has_markets else ", or give 'market' if they belong to different years or grades"
        raise DataError(
            f"Column '{column}' repeats {'an' if what == 'applicant' else 'a'} {what} in {rows(repeated)}. "
            f"Keep one row for each {what}{cure}.",
            code=f"duplicate_{what}",
        )


def read_intakes(admissions: Admissions, frame: pd.DataFrame, markets: pd.Index, warnings: list[Notice]) -> Intakes:
    """Read the schools table into one intake for each school in each of the applicants' `markets`."""
    spec = admissions.schools
    if frame.empty:
        raise DataError("The schools table has no rows. Upload one with a row for each school.", code="no_schools")
    ids = required_labels(frame, spec.id, "a school", "missing_id")
    if spec.market is None:
        refuse_repeated(ids.codes, spec.id, "school", has_markets=False)
        market, row = np.divmod(np.arange(len(markets) * len(frame)), len(frame))
    else:
        written = required_labels(frame, spec.market, "a market", "missing_market")
        refuse_repeated(written.codes * len(ids.names) + ids.codes, spec.id, "school", has_markets=True)
        market = written.positions_in(markets)
        if (market < 0).any():
            warnings.append(MARKET_WITHOUT_APPLICANTS(rows=rows(market < 0), column=spec.market))
        row = np.flatnonzero(market >= 0)
        market = market[row]
    order = np.lexsort((ids.codes[row], market))
    row, market = row[order], market[order]
    return Intakes(ids.names, ids.codes[row], market, row, _tie_breakers(admissions, frame)[row])


def find_intakes(intakes: Intakes, market: Ints, school: Ints) -> Ints:
    """Find the intake of each school in each market, or -1."""
    count = len(intakes.names)
    found = pd.Index(intakes.market * count + intakes.school).get_indexer(pd.Index(market * count + school))
    return np.where(school >= 0, found, -1)


def find_schools(intakes: Intakes, asked: list[str], field: str) -> Ints:
    """Number the schools that a field of the request names, and fail if one is unknown."""
    names = pd.Index([label_of(name) for name in asked], dtype="str")
    found = Labels(np.arange(len(names)), names).positions_in(intakes.names)
    if (found < 0).any():
        unknown = names[found < 0]
        message = f"The schools table has no {listing(unknown)}. {nearest_name(unknown[0], intakes.names)}"
        raise DataError.at(field, f"In '{field}': {message}", code="unknown_school")
    return found


def read_sectors(admissions: Admissions, frame: pd.DataFrame, intakes: Intakes) -> Labels:
    """Each school's sector, in the order of `Intakes.names`, from the column `schools.sector` of the schools table."""
    column = admissions.schools.sector
    assert column is not None
    written = required_labels(frame, column, "a sector", "missing_sector")
    sector, stated = np.full(len(intakes.names), -1), written.codes[intakes.row]
    sector[intakes.school] = stated
    if (differs := np.isin(intakes.school, intakes.school[sector[intakes.school] != stated])).any():
        raise DataError(
            f"Column '{column}' puts one school in two sectors, in {rows(intakes.row[differs])} of the schools table. "
            "Correct it, or give a school that changed sector a new id from then on.",
            code="sector_varies",
        )
    return Labels(sector, written.names)


def _tie_breakers(admissions: Admissions, frame: pd.DataFrame) -> Ints:
    column, known = admissions.schools.tie_breaker, [rule.column for rule in admissions.rankings]
    if column is None:
        return np.zeros(len(frame), dtype=np.int64)
    written = labels(frame, column)
    # A request's column names match in any letter case, so these do too.
    position = {label_of(name).casefold(): k for k, name in enumerate(known)}
    position |= {label_of(name): k for k, name in enumerate(known)}
    found = [position.get(name, position.get(name.casefold(), -1)) for name in written.names]
    used = np.array([*found, 0 if len(known) == 1 else -1])[written.codes]
    if (used < 0).any():
        raise DataError(
            f"Column '{column}' of the schools table names no tie-breaker in {rows(used < 0)}. "
            f"Write one of {listing(known, most=12)} there, or add the missing one to 'tie_breakers'.",
            code="unknown_tie_breaker",
        )
    return used
