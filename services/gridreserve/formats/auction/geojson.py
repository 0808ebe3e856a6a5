"""Reads zones' boundaries from GeoJSON."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gridreserve.auction.book import Polygon
from gridreserve.errors import BadInputError, Problem

_MARKS = (b'"Feature', b'Polygon"')


def is_geojson(path: Path) -> bool:
    if path.suffix.lower() == ".geojson":
        return True
    if path.suffix.lower() != ".json" or not path.is_file():
        return False
    with path.open("rb") as stream:
        opening = stream.read(4_096).replace(b"\0", b"")  # Windows may have saved it as UTF-16
    return any(mark in opening for mark in _MARKS)


def read_areas(path: Path, file: str) -> list[tuple[list[str], list[Polygon]]]:
    """Each feature's polygons, with the names that it might go by: its properties' texts, then the file's."""
    try:
        document = json.loads(path.read_bytes())
        features = document["features"] if document["type"] == "FeatureCollection" else [document]
        return [
            (_names(feature, path), list(_polygons(feature.get("geometry", feature)))) for feature in features
        ]
    except (
        ValueError,
        KeyError,
        TypeError,
        AttributeError,
        IndexError,
        OverflowError,
        RecursionError,
    ) as error:
        remedy = "Give features with Polygon or MultiPolygon geometries, in longitude and latitude (WGS 84)"
        line = error.lineno if isinstance(error, json.JSONDecodeError) else None
        raise BadInputError(Problem("This is not GeoJSON of zones", remedy, file, line)) from None


def _names(feature: Any, path: Path) -> list[str]:
    properties = feature.get("properties") or {}
    first = sorted(properties, key=lambda key: (key.lower() != "zone", key.lower() != "name"))
    names = [*(properties[key] for key in first), feature.get("id"), path.stem]
    return [str(name) for name in names if isinstance(name, str | int)]


def _polygons(geometry: Any) -> Iterator[Polygon]:
    if geometry is None:
        return
    for member in geometry.get("geometries", ()):
        yield from _polygons(member)
    if geometry["type"] in ("Polygon", "MultiPolygon"):
        for rings in [geometry["coordinates"]] if geometry["type"] == "Polygon" else geometry["coordinates"]:
            polygon = tuple(tuple((float(point[0]), float(point[1])) for point in ring) for ring in rings)
            if not polygon or not all(len(ring) >= 3 for ring in polygon):
                raise ValueError("a ring needs three points")
            if not all(abs(x) <= 180 and abs(y) <= 90 for ring in polygon for x, y in ring):
                raise ValueError("these are not degrees")
            yield polygon
