"""Reads numbers as people write them: $49,866.00, 56.81%, (12), 1 234,5."""

from contextlib import suppress

import pyarrow as pa
import pyarrow.compute as pc

from service.ingest.values.cells import rewrite_matching

_CURRENCY = r"(?:US|[RCA])?\p{Sc}"
# Made of nothing but what a number may be written with, which spares most text the rest of the work.
NUMERAL = rf"^(?:[-+−–(.,'’ %)\deE\x{{2009}}\x{{202f}}\x{{ff05}}-\x{{ff19}}]|{_CURRENCY})+$"
_SPACED_THOUSANDS = r"^-?[1-9]\d{0,2}([ '’]\d{3})+([.,]\d+)?$"
_STRIPPING = [
    (r"[−–]", "-"),
    (r"[\x{2009}\x{202f}]", " "),
    (rf"^([-+(]?) ?{_CURRENCY} *", r"\1"),
    (r" ?(?:\p{Sc}|%)([-)]?)$", r"\1"),
    (r"^\( ?([\d.,][^()]*?) ?\)$", r"-\1"),
    (r"^([\d.,].*)-$", r"-\1"),
    (r"^\+([\d.,])", r"\1"),
]


def strip_formatting(values: pa.Array) -> pa.Array:
    """Drop currency and percent signs and spaces between thousands, and move any minus to the front."""
    values = rewrite_matching(values, r"[\x{ff05}-\x{ff19}]", lambda wide: pc.utf8_normalize(wide, "NFKC"))
    for pattern, replacement in _STRIPPING:
        values = pc.replace_substring_regex(values, pattern, replacement)
    return rewrite_matching(values, _SPACED_THOUSANDS, lambda spaced: pc.replace_substring_regex(spaced, "[ '’]", ""))


def as_numbers(values: pa.Array, decimal: str, kind: pa.DataType) -> pa.Array:
    """Parse strings whose decimal mark is `decimal` as numbers of the Arrow type `kind`.

    Arrow's parser rounds correctly, so a float that was written in full comes back bit for bit.
    """
    if decimal == ".":
        with suppress(pa.ArrowInvalid):
            return values.cast(kind)
    values = pc.replace_substring(strip_formatting(values.fill_null("")), "." if decimal == "," else ",", "")
    values = pc.replace_substring(values, ",", ".")
    return pc.if_else(pc.equal(values, ""), None, values).cast(kind)
