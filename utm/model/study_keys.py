"""The keys of a study file."""

from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from utm.model.keys import NotNegative, Number, Positive, Table


class Capacity(Table):
    """The search for the greatest demand, between `low` and `high` flights an hour, that meets every threshold."""

    low: Positive
    high: Positive
    mean_delay_s: NotNegative | None = None
    p95_delay_s: NotNegative | None = None
    denied_share: Annotated[Number, Field(ge=0, lt=1)] | None = None
    duration_s: Annotated[Number, Field(ge=60)] = 1800
    steps: Annotated[int, Field(ge=1, le=20)] = 6

    @property
    def thresholds(self) -> dict[str, float]:
        """The limits that were given, by the name of the figure."""
        return self.model_dump(include={"mean_delay_s", "p95_delay_s", "denied_share"}, exclude_none=True)

    @model_validator(mode="after")
    def _can_search(self) -> Self:
        if self.low >= self.high or not self.thresholds:
            raise ValueError("give low below high, and at least one of mean_delay_s, p95_delay_s and denied_share")
        return self


class Study(Table):
    """A study file: a scenario, the keys to vary, and the seeds. docs/studies.md explains each key."""

    name: str = "Study"
    question: str = ""
    scenario: str
    seeds: Annotated[tuple[Annotated[int, Field(ge=0)], ...], Field(min_length=1)] = (1, 2, 3)
    set: dict[str, Any] = Field(default_factory=dict)
    vary: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(default_factory=dict)
    variants: dict[str, dict[str, Any]] = Field(default_factory=dict)
    capacity: Capacity | None = None

    @field_validator("seeds", mode="before")
    @classmethod
    def _a_count_of_seeds(cls, value: Any) -> Any:
        return list(range(1, min(value, 10**6) + 1)) if type(value) is int else value

    @model_validator(mode="after")
    def _nothing_twice(self) -> Self:
        for key, values in {"seeds": self.seeds, **self.vary}.items():
            if len({repr(each) for each in values}) < len(values):
                raise ValueError(f"{key} lists a value twice, which would count one run as two; remove one")
        chosen = [*self.vary, *{key: None for keys in self.variants.values() for key in keys}]
        if "seed" in (*chosen, *self.set):
            raise ValueError("give the seeds in the seeds key, and nowhere else")
        if len({*chosen}) < len(chosen):
            raise ValueError("a key is both in vary and in a variant; keep one")
        if self.capacity and {"flights.count", "flights.per_hour", "flights.path"} & {*chosen}:
            raise ValueError("the capacity search sets the demand itself; do not vary it")
        return self
