"""The neighbourhoods as a table, a map and GeoJSON."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.collections import PolyCollection
from shapely.geometry import mapping

from jaxmmo.base import files, outputs
from jaxmmo.locate.places import Places
from jaxmmo.locate.projection import Ground
from jaxmmo.locate.search import Neighbourhood, digits
from jaxmmo.plot import canvas

FILES = "neighbourhoods.csv", "neighbourhoods.geojson", "map.png"
_NUMBERED = 50


def rows(places: Places, ground: Ground, found: Sequence[Neighbourhood]) -> list[dict[str, Any]]:
    """For each neighbourhood, its most balanced site and how far that is from each kind."""
    axes = ("longitude", "latitude") if places.geographic else ("x", "y")
    table, decimals = [], digits(found[0].half)
    sites = np.array([area.site for area in found])
    (distances, nearest), named = ground.nearest(sites), any(places.names)
    spots = ground.from_frame(sites).round(decimals + 1 + 5 * places.geographic)
    for number, area in enumerate(found, 1):
        row: dict[str, Any] = {
            "neighbourhood": number,
            "trade-off": "best" if area.best else "near",
        }
        row |= dict(zip(axes, spots[number - 1].tolist(), strict=True))
        row["area (m²)" if places.geographic else "area"] = float(f"{area.area:.3g}")
        for k, kind in enumerate(places.kinds):
            distance = float(distances[number - 1, k].round(decimals))
            row[f"to {kind}" + " (m)" * places.geographic] = distance
            if named:
                row[f"nearest {kind}"] = places.names[nearest[number - 1, k]]
        table.append(row)
    return table


def _geometry(ground: Ground, area: Neighbourhood) -> dict[str, Any]:
    """RFC 7946: rings run anticlockwise, and are cut where they cross the 180th meridian."""
    ring = ground.from_frame(area.outline(), wrap=False)
    if ground.geographic:
        ring[:, 0] -= 360 * np.floor((ring[:, 0].min() + 180) / 360)
    if not ground.geographic or ring[:, 0].max() <= 180:
        return {"type": "Polygon", "coordinates": [ring.tolist()]}
    pieces = [
        shapely.clip_by_rect(shapely.Polygon(ring - (turn, 0)), -180, -90, 180, 90)
        for turn in (0, 360)
    ]
    return mapping(shapely.orient_polygons(shapely.MultiPolygon(pieces)))


def geojson(
    ground: Ground, found: Sequence[Neighbourhood], table: list[dict[str, Any]]
) -> dict[str, Any]:
    features = [
        {"type": "Feature", "geometry": _geometry(ground, area), "properties": row}
        for area, row in zip(found, table, strict=True)
    ]
    return {"type": "FeatureCollection", "features": features}


def picture(places: Places, ground: Ground, found: Sequence[Neighbourhood], path: Path) -> None:
    figure, (ax,) = canvas.panels(1, size=(8, 7))
    size = float(np.clip(4000 / len(places.points), 1, 40))
    for k, kind in enumerate(places.kinds):
        points = ground.from_frame(ground.points[places.kind == k], wrap=False)
        label = "\u200b" + canvas.text(kind)  # A legend drops a label that starts with "_".
        ax.scatter(
            *points.T,
            s=size,
            marker="os^Dv<>ph*"[k],
            color=canvas.colour(k),
            label=label,
            linewidths=0,
            zorder=2,
        )
    many = len(found) > _NUMBERED
    ax.add_collection(
        PolyCollection(
            [ground.from_frame(area.outline(), wrap=False) for area in found],
            facecolors=[("0.1" if many else "0.75") if area.best else "0.93" for area in found],
            edgecolors=["0.1" if area.best else "0.5" for area in found],
            linewidths=0.4 if many else 0.8,
            zorder=2.5 if many else 1,
        )
    )
    for number, area in enumerate(found[: 5 if many else None], 1):
        site = ground.from_frame(area.site, wrap=False)
        ax.plot(*site, "+", color="red" if many else "black", zorder=3)
        paper = {"facecolor": "white", "edgecolor": "none", "pad": 1} if many else None
        ax.annotate(
            str(number), site, (5, 5), textcoords="offset points", weight="bold", bbox=paper
        )
    x, y = ("longitude", "latitude") if places.geographic else ("x", "y")
    ax.set(xlabel=x, ylabel=y, aspect=ground.scale[1] / ground.scale[0])
    ax.set_title("Neighbourhoods: best (dark) and near-best (pale)")
    ax.ticklabel_format(useOffset=False)
    if places.geographic:
        ax.xaxis.set_major_formatter(lambda value, _: f"{(value + 180) % 360 - 180:.8g}")
    figure.legend(
        loc="outside lower center", ncols=5, frameon=False, markerscale=(40 / size) ** 0.5
    )
    canvas.saved(figure, path)


def writers(
    places: Places,
    ground: Ground,
    found: Sequence[Neighbourhood],
    table: list[dict[str, Any]],
    folder: Path,
) -> outputs.Writers:
    each = (
        lambda path: files.write_csv(path, pd.DataFrame(table)),
        lambda path: files.write_text(path, json.dumps(geojson(ground, found, table))),
        lambda path: picture(places, ground, found, path),
    )
    return {folder / name: write for name, write in zip(FILES, each, strict=True)}
