"""Air highways: a shared network of cheap routes between hubs."""

from utm.highways.network import Network

__all__ = ["Network"]
