"""The landscape as a Mesa space, and access and migration as networks."""

from typing import TYPE_CHECKING, Any

import mesa
import networkx as nx
import numpy as np
from mesa.space import ContinuousSpace

from abm.agents.places import Habitat, Household

if TYPE_CHECKING:
    from abm.agents.model import SchistoModel

_MARGIN = 0.05  # of the landscape's longer side
_LEAST_MARGIN = 50.0  # metres


class LandscapeSpace(ContinuousSpace):
    """A space that holds a model's households and habitats, in metres."""


def place(space: ContinuousSpace, agent: mesa.Agent, position: Any) -> None:
    """Put an agent in a space, whether or not it has a position already."""
    agent.pos = None  # or Mesa warns
    space.place_agent(agent, position)


def _places(model: "SchistoModel") -> list[Any]:
    registry = model.agent_registry
    registry.build()
    return [*registry.habitats, *registry.households.values()]


def landscape_space(model: "SchistoModel", before: LandscapeSpace | None = None) -> LandscapeSpace:
    """Return a space around every household and habitat, with any other agents that were in one `before`."""
    positions = {agent: (agent.x, agent.y) for agent in _places(model)}
    others = before.agents if before else ()
    positions |= {agent: agent.pos for agent in others if not isinstance(agent, Habitat | Household)}
    points = np.array(list(positions.values()), float)
    margin = max(_LEAST_MARGIN, _MARGIN * np.ptp(points, axis=0).max())
    (left, bottom), (right, top) = (
        (points.min(axis=0) - margin).tolist(),
        (points.max(axis=0) + margin).tolist(),
    )
    space = LandscapeSpace(right, top, False, left, bottom)
    for agent, position in positions.items():
        place(space, agent, position)
    return space


def access_network(model: "SchistoModel") -> nx.Graph:
    """Return the graph that `SchistoModel.access_network` describes."""
    graph = nx.Graph()
    for agent in _places(model):
        graph.add_node(agent, pos=(agent.x, agent.y), bipartite=int(isinstance(agent, Habitat)))
    for home in model.agent_registry.households.values():
        graph.add_edges_from((home, habitat, {"use": use}) for habitat, use in home.habitats.items())
    return graph


def migration_network(model: "SchistoModel") -> nx.DiGraph:
    """Return the graph that `SchistoModel.migration_network` describes."""
    state, names = model.simulation.state, model.simulation.model_inputs.villages
    geography, demography = state.inputs.geography, state.inputs.demography
    graph = nx.DiGraph()
    for v, name in enumerate(names):
        people = int(state.villages.top[v] - state.villages.first[v])
        graph.add_node(name, pos=(float(geography.x[v]), float(geography.y[v])), people=people)
    for v, name in enumerate(names):
        routes = slice(*demography.route_first[v : v + 2])
        shares = np.diff(demography.route_cdf[routes], prepend=0.0).tolist()
        leaving = float(demography.leaving[v]) * demography.move_scale
        for there, share in zip(demography.route_to[routes].tolist(), shares, strict=True):
            graph.add_edge(name, names[there], share=share, rate=share * leaving)
    return graph
