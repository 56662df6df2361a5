"""Matching at a border, and the tests of matched pairs."""

from validation.designs import _geo_match, _matched_pairs, _voters

DESIGNS = [*_matched_pairs.DESIGNS, *_geo_match.DESIGNS, *_voters.DESIGNS]
