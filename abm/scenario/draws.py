"""A table of parameter draws as scenarios, checked once for the whole table."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from abm.errors import InputError
from abm.scenario.scenario import Scenario

# Limits on these depend on one another, or they decide which events and records there are, or what a record means.
_CHECKED_EACH_TIME = ("time", "until", "every", "start", "end", "upkeep", "x", "y", "geometric_offset")


class Draws:
    """A scenario under each of some sets of changes, taken in a cycle.

    Where the sets differ only in numbers, the least and the greatest of each are checked, and no single draw is.
    Otherwise each is checked as it is taken.

    Attributes:
        plain: Whether they differ only in numbers.
        first: If so, the scenario with all that they share.
        keys: The numbers that differ.
        values: Those, by draw and key.
    """

    def __init__(self, scenario: Scenario, changes: Sequence[Mapping[str, Any]]) -> None:
        self.scenario, self.changes = scenario, changes
        try:
            self.first, keys = self._check_once()
        except (InputError, ValueError):
            # A draw that is at fault says so itself. NumPy's arrays do not compare.
            self.first, keys = scenario, None
        self.plain, self.keys = keys is not None, keys or []
        self.values = np.array([[draw[key] for key in self.keys] for draw in changes])

    @classmethod
    def unchecked(cls, scenario: Scenario, keys: Iterable[str], values: np.ndarray) -> Self:
        """Return draws of numbers that the scenario has, and that are known to be within their limits."""
        draws = cls(scenario, ())
        draws.keys, draws.values = list(keys), values
        return draws

    def _check_once(self) -> tuple[Scenario, list[str] | None]:
        if not self.changes:
            return self.scenario, []
        first = self.changes[0]
        if any(list(draw) != list(first) for draw in self.changes):
            return self.scenario, None
        columns = {key: [draw[key] for draw in self.changes] for key in first}
        varied = {key: values for key, values in columns.items() if any(v != values[0] for v in values)}
        start = self.scenario.with_changes(first)
        for key, values in varied.items():
            numbers = all(isinstance(value, float) and value == value for value in (*values, start.get(key)))
            timing = key.rpartition(".")[2] in _CHECKED_EACH_TIME or key.startswith(("time.", "output."))
            if timing or not numbers or start.get(key) != values[0]:
                return self.scenario, None
        for end in (min, max):
            start.with_changes({key: end(values) for key, values in varied.items()})
        # Inputs that were built for a section are found again only if it is the same object.
        same = {name: section for name, section in self.scenario if section == getattr(start, name)}
        return start.model_copy(update=same), list(varied)

    def __getitem__(self, replicate: int) -> Scenario:
        if not self.plain:
            return self.scenario.with_changes(self.changes[replicate % len(self.changes)])
        if not self.keys:
            return self.first
        return self.first.with_numbers(
            dict(zip(self.keys, self.values[replicate % len(self.values)], strict=True))
        )
