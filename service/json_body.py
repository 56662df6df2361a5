"""Parses a request's JSON, and refuses what is nested too deeply or could not be stored."""

import json
import re
from typing import Any

import numpy as np

from estimators.core.errors import SpecError
from service.settings import Settings

_STRING = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)
_NUL = re.compile(r"(?<!\\)(?:\\\\)*+\\u0000")


def parse_json(body: bytes, settings: Settings) -> Any:
    """Parse a body, refusing JSON that is nested too deeply or could not be stored."""
    if _depth(body) > settings.max_json_depth:
        message = f"The limit for JSON is {settings.max_json_depth} levels of nesting (CUTLINE_MAX_JSON_DEPTH)."
        raise SpecError.at("body", message, code="body_too_deep")
    try:
        parsed = json.loads(body.decode("utf-8-sig"))
        # What cannot be written back cannot be stored: NaN, infinity, and half of a surrogate pair.
        written = json.dumps(parsed, allow_nan=False, ensure_ascii=False)
        written.encode()
    except json.JSONDecodeError as error:
        raise _invalid(f"{error.msg} at line {error.lineno}, column {error.colno}") from error
    except UnicodeError as error:
        raise _invalid("its text is not valid UTF-8") from error
    except ValueError as error:
        raise _invalid("it holds NaN, Infinity or a number too large to read") from error
    if _NUL.search(written):
        raise _invalid("a string holds the NUL character")
    return parsed


def _invalid(reason: str) -> SpecError:
    return SpecError.at("body", f"The body must be a JSON object, and cannot be read: {reason}.", code="invalid_json")


def _depth(body: bytes) -> int:
    """The deepest nesting in a body, measured before parsing, which would recurse."""
    marks = np.frombuffer(_STRING.sub(b"", body), dtype=np.uint8)
    opens, closes = (marks == ord("{")) | (marks == ord("[")), (marks == ord("}")) | (marks == ord("]"))
    return int(np.where(opens[opens | closes], 1, -1).cumsum().max(initial=0))
