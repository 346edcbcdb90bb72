"""The keys of the wind: a known part, and a bound on how far the true wind may be from that."""

from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from utm.model.keys import NotNegative, Number, Table

_Speed = Annotated[Number, Field(ge=0, le=150)]
_Bearing = Annotated[Number, Field(ge=0, le=360)]
_Height = Annotated[Number, Field(ge=0, le=10_000)]
_KNOWN_PARTS = ("mean_m_s", "profile", "path")
# For a known wind that nothing says more about.
_USUAL_GUST_M_S = 3.0


class Gusts(NamedTuple):
    """How far the true wind may be from the known one: as `planned` for, and as `flown` in the simulation."""

    planned: float
    flown: float


class Wind(Table):
    """The table `[wind]`: what is known of it, what else is planned for, and the `model` of how that is flown.

    Without a mean, a profile or a file, nothing is known, and any wind up to `max_m_s` may blow.
    """

    model: Literal["none", "steady", "gusts", "switching", "worst"] = "gusts"
    max_m_s: NotNegative = 5
    from_deg: _Bearing = 270
    flown_m_s: _Speed | None = None
    mean_m_s: _Speed | None = None
    gust_m_s: _Speed | None = None
    # Rows of a height above the ground, a speed, and the bearing that it blows from.
    profile: Annotated[tuple[tuple[_Height, _Speed, _Bearing], ...], Field(min_length=1, max_length=200)] | None = None
    path: Path | None = None
    height_m: Annotated[Number, Field(ge=1, le=1000)] = 10
    shear_exponent: Annotated[Number, Field(ge=0, le=1)] = 0.2

    @property
    def blowing_m_s(self) -> float:
        """The strongest wind in the simulation, unless a profile or a file gives the known part."""
        mean = self.mean_m_s or 0.0
        return mean + self.gusts(mean).flown

    def gusts(self, known_m_s: float) -> Gusts:
        """The unknown part, given the strongest known wind. Both together cover `max_m_s`."""
        planned = max(self.gust_m_s or 0.0, self.max_m_s - known_m_s)
        if self.gust_m_s is None and planned == 0 and any(getattr(self, key) is not None for key in _KNOWN_PARTS):
            planned = _USUAL_GUST_M_S
        flown = planned if self.flown_m_s is None else max(self.flown_m_s - known_m_s, 0.0)
        return Gusts(planned, 0.0 if self.model == "none" else flown)

    @model_validator(mode="before")
    @classmethod
    def _parts_replace_the_default(cls, keys: Any) -> Any:
        has_parts = isinstance(keys, dict) and any(keys.get(key) is not None for key in (*_KNOWN_PARTS, "gust_m_s"))
        return {"max_m_s": 0} | keys if has_parts else keys

    @model_validator(mode="after")
    def _heights_differ(self) -> Self:
        heights = [height for height, _, _ in self.profile or ()]
        if len(set(heights)) < len(heights):
            raise ValueError("profile gives one height twice; remove one of the rows")
        return self
