"""Keeping the meaning of a scenario that the first release stored. It spelt out every key, so its keys tell it."""

from typing import Any

_STREAM_KEYS = {  # and perhaps a month
    "villages": ({"rate", "distance_power", "unit", "ages"}, {"matrix", "distance_power", "unit", "ages"}),
    "temporary": ({"share", "ages", "months", "regular", "destination", "outside_force"},),
}
_SNAIL_KEYS = {
    *("persistence", "return_rate", "dry_survival", "drought_probability", "drought_severity"),
    *("compartments", "lifespan_days", "shedding_days", "prepatent_days", "half_saturation"),
}


def _table(data: dict[str, Any], key: str) -> dict[str, Any]:
    return data[key] if isinstance(data.get(key), dict) else {}


def as_first_meant(data: dict[str, Any]) -> dict[str, Any]:
    """Return a scenario's data with the keys that keep its meaning, if the first release wrote it.

    Gravity then linked only the 30 nearest villages, the level was solved without movement or immigrants, and the
    drug killed each worm independently.
    """
    if written_out := _table(data, "snails").keys() == _SNAIL_KEYS:
        data = data | {"worms": {"drug_clustering": 0.0} | _table(data, "worms")}
    migration, transmission = _table(data, "migration"), _table(data, "transmission")
    name = "villages" if "villages" in migration else "temporary"
    stream, border = _table(migration, name), _table(migration, "border")
    has_stream = stream.keys() - {"month"} in _STREAM_KEYS[name]
    if has_stream and ("rate" in stream or stream.get("destination") == "villages"):
        data = data | {"migration": migration | {name: stream | {"nearest": 30}}}
    has_immigrants = border and not border.get("like_residents")
    if (has_stream and transmission.get("hold_villages")) or (has_immigrants and written_out):
        data = data | {"transmission": {"solve_with_movement": False} | transmission}
    return data
