"""The kinds of panel.

Grafana's published schema only admits objects as an override's value. So units stand in the headings, and
links and value mappings apply to a whole panel.
"""

from collections.abc import Mapping, Sequence
from string import ascii_uppercase
from typing import Literal

from grafana.generator.query import DATA_SOURCE, Json, Query

Style = Literal["lines", "stacked", "points"]

UNKNOWN = "–"
RECENT = "20m"
"""How far back a panel of latest values looks: past one 15-minute reading, but not into yesterday."""

CANNOT_TELL = {"type": "special", "options": {"match": "empty", "result": {"text": "cannot tell"}}}
VERDICTS = {
    "type": "value",
    "options": {
        "pass": {"color": "green"},
        "fail": {"color": "red"},
        "insufficient data": {"color": "orange"},
    },
}

_STYLES: dict[Style, Json] = {
    "lines": {"drawStyle": "line", "lineWidth": 1, "showPoints": "auto"},
    # Stacked lines would have to draw a gap as zero; a missing bar is simply not there.
    "stacked": {
        "drawStyle": "bars",
        "barWidthFactor": 1,
        "fillOpacity": 85,
        "lineWidth": 0,
        "showPoints": "never",
        "stacking": {"mode": "normal", "group": "A"},
    },
    "points": {"drawStyle": "points", "pointSize": 8, "showPoints": "always"},
}


def graph(
    title: str,
    description: str,
    queries: Mapping[str, Query],
    unit: str,
    *,
    style: Style = "lines",
    overrides: Sequence[Json] = (),
    step: str = "${resolution}",
    empty: str = "No data",
) -> Json:
    """`queries` are keyed by their legend, in which `$col` is a column's heading and `$tag_NAME` a tag."""
    targets = [
        query.target("time_series", ref, legend)
        for ref, (legend, query) in zip(ascii_uppercase, queries.items(), strict=False)
    ]
    defaults = {
        "unit": unit,
        "noValue": empty,
        "color": {"mode": "palette-classic-by-name"},
        "custom": {**_STYLES[style], "spanNulls": False, "axisSoftMin": 0},
    }
    options = {
        "legend": {"displayMode": "list", "placement": "bottom", "showLegend": True, "calcs": []},
        "tooltip": {"mode": "multi", "sort": "desc"},
    }
    return _panel("timeseries", title, description, targets, defaults, overrides, options) | {
        "interval": step
    }


def timeline(title: str, description: str, query: Query) -> Json:
    defaults = {
        "color": {"mode": "palette-classic"},
        "mappings": [CANNOT_TELL],
        "custom": {"fillOpacity": 70},
    }
    options = {"mergeValues": True, "showValue": "auto", "legend": {"showLegend": False}}
    targets = [query.target("time_series", alias="$col")]
    panel = _panel("state-timeline", title, description, targets, defaults, (), options)
    return panel | {"interval": "${resolution}"}


def table(
    title: str,
    description: str,
    query: Query,
    *,
    time: str | None,
    largest_first: str | None = None,
    ascending: Sequence[str] = (),
    mappings: Sequence[Json] = (),
    overrides: Sequence[Json] = (),
    links: Sequence[Json] = (),
) -> Json:
    """`time` is the heading of the points' own time; None hides it, as it means nothing for a mean.

    Of the columns in `ascending`, the last counts most. Grafana puts empty text after any other.
    """
    defaults = {
        "noValue": UNKNOWN,
        "color": {"mode": "fixed", "fixedColor": "transparent"},
        "mappings": list(mappings),
        "links": list(links),
        "custom": {"align": "auto", "inspect": True, "filterable": True, "minWidth": 90},
    }
    panel = _panel(
        "table", title, description, [query.target("table")], defaults, overrides, {"showHeader": True}
    )
    keys = [(largest_first, True)] if largest_first else [(name, False) for name in ascending]
    sorts = [{"id": "sortBy", "options": {"sort": [{"field": name, "desc": desc}]}} for name, desc in keys]
    return panel | {"transformations": [*sorts, _arranged(query, time)]}


def figures(title: str, description: str, query: Query, *, time: str) -> Json:
    """The columns of one row, side by side in large type."""
    defaults = {
        "noValue": UNKNOWN,
        "mappings": [CANNOT_TELL],
        "color": {"mode": "fixed", "fixedColor": "text"},
    }
    options = {
        "reduceOptions": {"values": False, "calcs": ["last"], "fields": "/.*/"},
        "orientation": "vertical",
        "textMode": "value_and_name",
        "colorMode": "value",
        "graphMode": "none",
        "text": {"titleSize": 13, "valueSize": 22},
    }
    panel = _panel("stat", title, description, [query.target("table")], defaults, (), options)
    return panel | {"transformations": [_arranged(query, time)]}


def recent(panel: Json) -> Json:
    """While the dashboard follows the clock, keep a value that has stopped coming from passing as current."""
    return panel | {"timeFrom": RECENT}


def dashed(*names: str, colour: str) -> Json:
    style = {"fill": "dash", "dash": [8, 6]}
    return _override(names, {"custom.lineStyle": style, "color": {"mode": "fixed", "fixedColor": colour}})


def coloured(*names: str, colour: str) -> Json:
    return _override(names, {"color": {"mode": "fixed", "fixedColor": colour}})


def red_above_zero(*names: str) -> Json:
    # An unknown value takes the lowest step's colour, so that must not be green.
    steps = [{"value": None, "color": "transparent"}, {"value": 1e-9, "color": "red"}]
    return _override(
        names,
        {
            "custom.cellOptions": {"type": "color-background", "mode": "basic"},
            "color": {"mode": "thresholds"},
            "thresholds": {"mode": "absolute", "steps": steps},
        },
    )


def shaded(*names: str) -> Json:
    """Fill the cells with the colour of their value's mapping."""
    return _override(names, {"custom.cellOptions": {"type": "color-background", "mode": "basic"}})


def _override(names: Sequence[str], properties: Json) -> Json:
    return {
        "matcher": {"id": "byNames", "options": {"mode": "include", "names": list(names)}},
        "properties": [{"id": key, "value": value} for key, value in properties.items()],
    }


def _arranged(query: Query, time: str | None) -> Json:
    # The data source gives the tags in no fixed order.
    order = (*query.tags, *query.columns, "Time")
    options = {
        "indexByName": {name: index for index, name in enumerate(order)},
        "renameByName": {tag: tag.capitalize() for tag in query.tags} | ({"Time": time} if time else {}),
        "excludeByName": {} if time else {"Time": True},
    }
    return {"id": "organize", "options": options}


def _panel(
    kind: str,
    title: str,
    description: str,
    targets: list[Json],
    defaults: Json,
    overrides: Sequence[Json],
    options: Json,
) -> Json:
    return {
        "type": kind,
        "title": title,
        "description": description,
        "datasource": DATA_SOURCE,
        "targets": targets,
        "fieldConfig": {"defaults": defaults, "overrides": list(overrides)},
        "options": options,
    }
