"""Lookups in the tracks."""

import numpy as np

from utm.model import Tracks


def test_positions_of_many_flights_at_once_are_those_of_each_alone():
    random = np.random.default_rng(0)
    times = [random.uniform(-500, 500) + random.uniform(0.05, 2, count).cumsum() for count in (2, 40, 7, 300)]
    points = [random.normal(0, 100, (len(each), 3)) for each in times]
    offsets = np.cumsum([0, *map(len, times)])
    tracks = Tracks(tuple("abcd"), offsets, np.concatenate(times), np.concatenate(points), np.zeros(offsets[-1], int))

    for flight, own in enumerate(times):
        asked = np.concatenate([own, random.uniform(own[0] - 50, own[-1] + 50, 100)])
        flights = np.full(len(asked), flight)
        expected = np.column_stack([np.interp(asked, own, axis) for axis in points[flight].T])
        assert np.allclose(tracks.positions_at(flights, asked), expected, rtol=0, atol=1e-8)
        assert tracks.rows_at(flights, asked)[: len(own)].tolist() == list(range(*offsets[flight : flight + 2]))
