"""The statistics: tables and a spec in, a result out. `estimators.run` calls any method on DataFrames."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from estimators.core.result import Result

__all__ = ["run"]


def run(method: str, /, **request: Any) -> "Result":
    """Run a method with no server.

    The fields are those of its HTTP request. A DataFrame stands wherever a dataset id does, and an earlier
    result wherever a job id does.
    """
    from estimators.notebook import run_on_frames
    from estimators.registry import find_method

    return run_on_frames(find_method(method), request)
