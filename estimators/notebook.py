"""Running a method on DataFrames, through the same checks as a request over HTTP."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from estimators.core.errors import DataError, SpecError
from estimators.core.method import Context, Inputs, Method, StoredFit
from estimators.core.profile import ColumnProfile, resolve_columns
from estimators.core.result import Result
from estimators.core.spec import FollowUpSpec, Spec, replace_datasets
from estimators.core.validation import parse_request
from estimators.data.columns import numbers


@dataclass(frozen=True)
class Origin:
    method: str
    spec: Spec
    frames: Mapping[str, pd.DataFrame]


def run_on_frames(method: Method[Any], request: Mapping[str, Any]) -> Result:
    spec, inputs, frames = prepare(method, request)
    return replace(method.run(spec, inputs, Context()), origin=Origin(method.name, spec, frames))


def prepare(method: Method[Any], request: Mapping[str, Any]) -> tuple[Any, Inputs, dict[str, pd.DataFrame]]:
    """The spec, its inputs, and the whole frames under the ids that they were given."""
    frames: dict[str, pd.DataFrame] = {}
    fit = None
    if issubclass(method.spec, FollowUpSpec):
        fit = _stored_fit(request.get("fit"), method.spec.follows)
        frames |= request["fit"].origin.frames
        request = {**request, "fit": "fit"}

    def register(frame: Any, field: str) -> str:
        if not isinstance(frame, pd.DataFrame):
            raise SpecError.at(field, f"Without a server, '{field}' must be a pandas DataFrame.")
        if frame.columns.has_duplicates:
            raise DataError(f"The DataFrame in '{field}' has two columns of one name. Rename one of them.")
        name = next((name for name, known in frames.items() if known is frame), field)
        frames[name] = frame
        return name

    spec = parse_request(method.spec, replace_datasets(dict(request), register))
    # The column readers check the values, so the profile needs only the names.
    profiles = {name: [ColumnProfile(str(c), "text", 0) for c in frame.columns] for name, frame in frames.items()}
    needed = list(spec.columns_in(profiles) if fit is None else spec.columns_given(fit.spec))
    resolved = resolve_columns(needed, profiles, spec.whole_datasets())
    selected = {name: _select(frames[name], resolved[name]) for name in frames}
    for use in needed:
        # A reader does not know the cure that the request offers for a column of words.
        for name in use.datasets:
            if use.if_words and use.role == "number" and use.column in resolved[name]:
                numbers(selected[name], use.column, any_size=True, if_words=use.if_words)
    return spec, Inputs(selected, fit), frames


def _stored_fit(result: Any, method: str) -> StoredFit:
    if not isinstance(result, Result) or result.origin is None or result.origin.method != method or not result.state:
        raise SpecError.at("fit", f"'fit' must be the result of a {method} run.", code="invalid_fit")
    return StoredFit(result.origin.spec, result.state)


def _select(frame: pd.DataFrame, columns: Mapping[str, str]) -> pd.DataFrame:
    whole = frame.rename(columns=str).reset_index(drop=True)
    return pd.DataFrame({asked: whole[stored] for asked, stored in columns.items()}, index=whole.index, copy=False)
