"""Building each part of the kernels' inputs once for all the scenarios that share what it is made from."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from functools import wraps
from operator import attrgetter
from typing import Any, Concatenate, ParamSpec, TypeVar

from abm.scenario import Scenario

Arguments = ParamSpec("Arguments")
Part = TypeVar("Part")
Builder = Callable[Concatenate[Scenario, Arguments], Part]


def reused(*keys: str, kept: int = 4) -> Callable[[Builder[Arguments, Part]], Builder[Arguments, Part]]:
    """Keep the last results of a function that depends only on a scenario's species and these keys, or on all of it.

    Values count as the same only if they are one object, which costs nothing to check. `Scenario.with_numbers`
    keeps every one that it does not change. The function's other arguments must follow from the same keys.
    """
    get = attrgetter(*keys, "species") if keys else lambda scenario: (scenario,)

    def decorate(build: Builder[Arguments, Part]) -> Builder[Arguments, Part]:
        recent: OrderedDict[tuple[int, ...], tuple[Part, Any]] = OrderedDict()
        lock = threading.Lock()

        @wraps(build)
        def cached(scenario: Scenario, /, *args: Arguments.args, **options: Arguments.kwargs) -> Part:
            sources = get(scenario)
            key = tuple(map(id, sources))
            with lock:
                if entry := recent.get(key):
                    recent.move_to_end(key)
                    return entry[0]
            entry = build(scenario, *args, **options), sources  # held, so that no id is used again
            with lock:
                recent[key] = entry
                if len(recent) > kept:
                    recent.popitem(last=False)
            return entry[0]

        return cached

    return decorate
