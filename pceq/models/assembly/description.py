"""What is stated about an assembly, whatever file it came from."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, FiniteFloat

from pceq.schema import Section

#: Location callouts, by the kinds of feature that they suit.
LOCATIONS = {
    "position": ("plane", "hole", "pin", "slot", "tab", "point"),
    "profile": ("plane", "point"),
    "runout": ("plane", "hole", "pin"),
    "concentricity": ("hole", "pin"),
    "symmetry": ("slot", "tab"),
}
ORIENTATIONS = ("parallelism", "perpendicularity", "angularity")
FORMS = ("flatness", "straightness", "circularity", "cylindricity")


def _three(value: list[float]) -> list[float]:
    if len(value) != 3:
        raise ValueError(f"it has {len(value)} numbers; write [x, y, z]")
    return value


def _not_zero(value: list[float]) -> list[float]:
    if not any(value):
        raise ValueError("it has no direction; write one such as [0, 0, 1]")
    return value


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | dict | Section) else value


def _places(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    return (
        [value] if isinstance(value, list | tuple) and value and not hasattr(value[0], "__len__") else value
    )


def _keyed(key: str) -> BeforeValidator:
    """A table may be written as the value of its main key alone."""
    return BeforeValidator(lambda value: value if isinstance(value, dict | Section) else {key: value})


def _parameter(value: Any) -> Any:
    if isinstance(value, int | float):
        raise ValueError(f'a callout names a parameter; write "name", and add name = {{ zone = {value:g} }}')
    return value


Point = Annotated[list[FiniteFloat], AfterValidator(_three)]
Direction = Annotated[Point, AfterValidator(_not_zero)]
Length = Annotated[FiniteFloat, Field(gt=0)]
#: A number, or the name of a parameter.
Size = Length | str
Names = Annotated[list[str], BeforeValidator(_listed), Field(min_length=1)]
Pair = Annotated[list[str], Field(min_length=2, max_length=2)]
Play = Annotated[
    Literal["uniform", "centred"],
    BeforeValidator(lambda value: ("centred", "uniform")[value] if isinstance(value, bool) else value),
]


class Datum(Section):
    """Several features make one common datum."""

    feature: Names
    material: Literal["RMB", "MMB", "LMB"] = "RMB"


Datums = list[Annotated[Datum, _keyed("feature")]]


class Callout(Section):
    """A feature control frame. `zone` names its parameter."""

    zone: Annotated[str, BeforeValidator(_parameter)]
    material: Literal["RFS", "MMC", "LMC"] = "RFS"
    datums: Annotated[Datums, Field(max_length=3)] = Field(default_factory=list)
    #: Whether it is a separate requirement, with a datum shift of its own.
    separate: bool = False
    #: The height of a projected zone.
    projected: Length | None = None
    #: For a position between two planes: the direction across them.
    direction: Direction | None = None
    #: For an unequally disposed profile: the share of the zone that lies outside the material.
    outside: Annotated[FiniteFloat, Field(ge=0, le=1)] | None = None


class Distance(Section):
    """A ± dimension from another face."""

    size: str
    origin: str = Field(alias="from")


OneCallout = Annotated[Callout, _keyed("zone")]


class Feature(Section):
    type: Literal["plane", "hole", "pin", "slot", "tab", "point"]
    at: Annotated[list[Point], BeforeValidator(_places), Field(min_length=1)]
    normal: Direction | None = None
    axis: Direction | None = None
    along: Direction | None = None
    size: Annotated[list[Length], Field(min_length=2, max_length=2)] | None = None
    length: Length | None = None
    span: Length | None = None
    diameter: Size | None = None
    width: Size | None = None
    #: A hole that holds its fastener or dowel fast.
    tapped: bool | None = None
    distance: Distance | None = None
    position: (
        Annotated[
            list[OneCallout],
            BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value]),
            Field(min_length=1, max_length=3),
        ]
        | None
    ) = None
    profile: OneCallout | None = None
    runout: OneCallout | None = None
    concentricity: OneCallout | None = None
    symmetry: OneCallout | None = None
    parallelism: OneCallout | None = None
    perpendicularity: OneCallout | None = None
    angularity: OneCallout | None = None
    flatness: Size | OneCallout | None = None
    straightness: Size | OneCallout | None = None
    circularity: Size | OneCallout | None = None
    cylindricity: Size | OneCallout | None = None


class Mate(Section):
    """Each side may be several features, which then share the work."""

    features: Annotated[list[Names], Field(min_length=2, max_length=2)]
    fastener: Size | None = None
    float: Play | None = None


class Joint(Section):
    mates: Annotated[list[Annotated[Mate, _keyed("features")]], Field(min_length=1)]
    fastener: Size | None = None
    float: Play | None = None


class Output(Section):
    point: str | None = None
    gap: Pair | None = None
    flush: Pair | None = None
    distance: Pair | None = None
    angle: Pair | None = None
    least_gap: Pair | None = None
    position: Names | None = None
    conformance: Names | None = None
    clearance: str | None = None
    direction: Direction | None = None
    at: Point | None = None
    about: Direction | None = None
    datums: Datums | None = None
    relative_to: str | None = None


class Conventions(Section):
    #: The number of σ from the middle of a zone to its edge, at a `cp` of 1.
    sigmas: Length = 3.0
    #: Whether a process uses its bonus to scatter more widely.
    bonus: Literal["used", "spare"] = "used"
    float: Play = "uniform"
    datum_shift: Play = "uniform"
    simultaneous: bool = True


class Description(Section):
    parts: Annotated[dict[str, dict[str, Feature]], Field(min_length=1)]
    joints: dict[str, Joint] = Field(default_factory=dict)
    outputs: Annotated[dict[str, Output], Field(min_length=1)]
    conventions: Conventions = Conventions()
