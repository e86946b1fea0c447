"""Writes the neighbourhoods as a table, as GeoJSON and as a map."""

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
from jaxmmo.locate.projection import Projection
from jaxmmo.locate.search import Neighbourhood, digits
from jaxmmo.plot import canvas

FILES = "neighbourhoods.csv", "neighbourhoods.geojson", "map.png"
_MAX_NUMBERED = 50
"""A map with more neighbourhoods than this numbers only the first five."""


def table_rows(
    places: Places, ground: Projection, neighbourhoods: Sequence[Neighbourhood]
) -> list[dict[str, Any]]:
    """A table's row for each neighbourhood: its representative site, its area, and the distance
    from that site to each kind of place."""
    axes = ("longitude", "latitude") if places.geographic else ("x", "y")
    table, decimals = [], digits(neighbourhoods[0].half)
    sites = np.array([neighbourhood.site for neighbourhood in neighbourhoods])
    (distances, nearest), has_names = ground.nearest(sites), any(places.names)
    # A metre is about 1e-5 degrees, so degrees need five more decimals.
    coordinates = ground.from_frame(sites).round(decimals + 1 + 5 * places.geographic)
    for number, neighbourhood in enumerate(neighbourhoods, 1):
        row: dict[str, Any] = {
            "neighbourhood": number,
            "trade-off": "best" if neighbourhood.best else "near",
        }
        row |= dict(zip(axes, coordinates[number - 1].tolist(), strict=True))
        row["area (m²)" if places.geographic else "area"] = float(f"{neighbourhood.area:.3g}")
        for k, kind in enumerate(places.kinds):
            distance = float(distances[number - 1, k].round(decimals))
            row[f"to {kind}" + " (m)" * places.geographic] = distance
            if has_names:
                row[f"nearest {kind}"] = places.names[nearest[number - 1, k]]
        table.append(row)
    return table


def _geometry(ground: Projection, neighbourhood: Neighbourhood) -> dict[str, Any]:
    """A neighbourhood's outline as a GeoJSON geometry.

    As RFC 7946 asks, rings run anticlockwise, and are cut where they cross the 180th meridian.
    """
    ring = ground.from_frame(neighbourhood.outline(), wrap=False)
    if ground.geographic:
        ring[:, 0] -= 360 * np.floor((ring[:, 0].min() + 180) / 360)
    if not ground.geographic or ring[:, 0].max() <= 180:
        return {"type": "Polygon", "coordinates": [ring.tolist()]}
    pieces = [
        shapely.clip_by_rect(shapely.Polygon(ring - (shift, 0)), -180, -90, 180, 90)
        for shift in (0, 360)
    ]
    return mapping(shapely.orient_polygons(shapely.MultiPolygon(pieces)))


def geojson(
    ground: Projection, neighbourhoods: Sequence[Neighbourhood], table: list[dict[str, Any]]
) -> dict[str, Any]:
    """A GeoJSON collection of the outlines, with the rows of `table` as their properties."""
    features = [
        {"type": "Feature", "geometry": _geometry(ground, neighbourhood), "properties": row}
        for neighbourhood, row in zip(neighbourhoods, table, strict=True)
    ]
    return {"type": "FeatureCollection", "features": features}


def draw_map(
    places: Places, ground: Projection, neighbourhoods: Sequence[Neighbourhood], path: Path
) -> None:
    """Saves a map of the places and the neighbourhoods."""
    figure, (ax,) = canvas.panels(1, size=(8, 7))
    size = float(np.clip(4000 / len(places.points), 1, 40))
    for k, kind in enumerate(places.kinds):
        points = ground.from_frame(ground.points[places.kind == k], wrap=False)
        label = "\u200b" + canvas.escape_label(kind)  # A legend drops a label that starts with "_".
        ax.scatter(
            *points.T,
            s=size,
            marker="os^Dv<>ph*"[k],
            color=canvas.colour(k),
            label=label,
            linewidths=0,
            zorder=2,
        )
    is_crowded = len(neighbourhoods) > _MAX_NUMBERED
    ax.add_collection(
        PolyCollection(
            [
                ground.from_frame(neighbourhood.outline(), wrap=False)
                for neighbourhood in neighbourhoods
            ],
            facecolors=[
                ("0.1" if is_crowded else "0.75") if neighbourhood.best else "0.93"
                for neighbourhood in neighbourhoods
            ],
            edgecolors=["0.1" if neighbourhood.best else "0.5" for neighbourhood in neighbourhoods],
            linewidths=0.4 if is_crowded else 0.8,
            zorder=2.5 if is_crowded else 1,
        )
    )
    for number, neighbourhood in enumerate(neighbourhoods[: 5 if is_crowded else None], 1):
        site = ground.from_frame(neighbourhood.site, wrap=False)
        ax.plot(*site, "+", color="red" if is_crowded else "black", zorder=3)
        label_box = {"facecolor": "white", "edgecolor": "none", "pad": 1} if is_crowded else None
        ax.annotate(
            str(number), site, (5, 5), textcoords="offset points", weight="bold", bbox=label_box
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
    canvas.save_figure(figure, path)


def writers(
    places: Places,
    ground: Projection,
    neighbourhoods: Sequence[Neighbourhood],
    table: list[dict[str, Any]],
    folder: Path,
) -> outputs.Writers:
    """For each of `FILES` in `folder`, the function that writes it."""
    functions = (
        lambda path: files.write_csv(path, pd.DataFrame(table)),
        lambda path: files.write_text(path, json.dumps(geojson(ground, neighbourhoods, table))),
        lambda path: draw_map(places, ground, neighbourhoods, path),
    )
    return {folder / name: write for name, write in zip(FILES, functions, strict=True)}
