"""Reads the records of GeoJSON (RFC 7946, and the `crs` of its 2008 form) as a map."""

from collections.abc import Sequence
from typing import Any

import shapely

from estimators.engines.geography.spec import GEOMETRY
from service.ingest.isolation.task import ReaderTask
from service.ingest.maps.layers import Layer, write_layer

PROPERTY = "properties."


def write_features(
    features: Sequence[dict[str, Any]], flat: Sequence[dict[str, Any]], crs: Any, task: ReaderTask
) -> list[str]:
    """Write features or bare geometries to an Arrow file, and return the notes.

    `flat` holds each as a record of a JSON table. Its columns follow the attributes and `geometry`, since requests may
    name them. `crs` is the collection's member of that name.
    """
    keys = [
        key for key in dict.fromkeys(key for record in flat for key in record) if key not in (GEOMETRY, "properties")
    ]
    # The table's `type` is always 'Feature', so an attribute may take that name.
    taken = set(keys) - {"type"}
    short = {key: key.removeprefix(PROPERTY) for key in keys if key.startswith(PROPERTY)}
    attributes = {name: key for key, name in short.items() if name not in taken}
    columns = attributes | {key: key for key in keys if key not in attributes}
    layer = Layer(list(columns), _system(crs or features[0].get("crs")), has_types=False)
    for feature, record in zip(features, flat, strict=True):
        shape = feature.get(GEOMETRY) if feature["type"] == "Feature" else feature
        layer.add([record.get(key) for key in columns.values()], shapely.geometry.shape, shape)
    if attributes:
        example = next(iter(attributes.values()))[:100]
        layer.notes.append(f"The columns after 'geometry' give the GeoJSON by its own keys, such as '{example}'.")
    return write_layer(layer, task, geometry_at=len(attributes))


def _system(member: Any) -> str | None:
    if isinstance(member, dict) and isinstance(properties := member.get("properties"), dict):
        member = properties.get("name") or f"EPSG:{properties.get('code')}"
    return None if member is None else str(member)
