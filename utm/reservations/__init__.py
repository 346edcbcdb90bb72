"""Sequential space-time reservations: each flight plans round all that were granted before it."""

from utm.reservations.search import Reservations

__all__ = ["Reservations"]
