"""Makes a long flight list: `python benchmarks/hours.py POOL.csv HOURS PER_HOUR OUT.csv`.

Each hour's trips are drawn afresh from the pool, an hour's list, and keep their time within the hour.
"""

import sys

import pandas as pd


def main(pool: str, hours: str, per_hour: str, out: str) -> None:
    """Writes the list."""
    trips = pd.read_csv(pool)
    drawn = (trips.sample(int(per_hour), random_state=hour) for hour in range(int(hours)))
    table = pd.concat(each.assign(departure=each.departure + 3600 * hour) for hour, each in enumerate(drawn))
    table.sort_values("departure").assign(id=[f"D{k}" for k in range(len(table))]).to_csv(out, index=False)


if __name__ == "__main__":
    main(*sys.argv[1:])
