"""Air highways: a shared network of cheap routes between hubs."""

from utm.highways.network import Network
from utm.highways.placement import avoiding, connect, place_highways

__all__ = ["Network", "avoiding", "connect", "place_highways"]
