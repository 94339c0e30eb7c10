"""The keys that describe a frame, the same in Python and in a study file."""

from collections.abc import Mapping
from numbers import Integral
from typing import Annotated, Any, Literal, Required, TypedDict, get_args

from pydantic import BeforeValidator, Field

from pceq.schema import Section


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"{value} is not a number; write a number or an expression")
    return value


def _name(value: Any) -> Any:
    """Nodes are often numbered, and TOML's keys are text whereas its list items need not be."""
    return str(value) if isinstance(value, Integral) and not isinstance(value, bool) else value


def _support(value: Any) -> Any:
    return {"hold": value} if isinstance(value, str | list | tuple) else value


def _hold(value: Any) -> Any:
    if isinstance(value, str) and value not in ("fixed", "pinned"):
        raise ValueError(f'{value!r} is no support; write "fixed", "pinned" or a list such as ["ux", "uy"]')
    return value


Number = Annotated[float | str, BeforeValidator(_number)]
Name = Annotated[str, BeforeValidator(_name)]
Direction = Literal["ux", "uy", "uz", "rx", "ry", "rz"]
Force = Literal["fx", "fy", "fz", "mx", "my", "mz"]
MemberForce = Literal["axial", "shear_y", "shear_z", "torsion", "moment_y", "moment_z"]
DIRECTIONS, FORCES, MEMBER_FORCES = get_args(Direction), get_args(Force), get_args(MemberForce)
#: Which of those six a plane frame has.
IN_PLANE = (0, 1, 5)


class Material(Section):
    E: Number
    G: Number | None = None
    nu: Number | None = None
    alpha: Number | None = None


class CrossSection(Section):
    A: Number | None = None
    Iy: Number | None = None
    Iz: Number | None = None
    J: Number | None = None
    shape: Literal["circle", "tube", "rectangle", "box", "I"] | None = None
    diameter: Number | None = None
    width: Number | None = None
    height: Number | None = None
    wall: Number | None = None
    web: Number | None = None
    flange: Number | None = None


class Error(Section):
    dx: Number | None = None
    dy: Number | None = None
    dz: Number | None = None
    rx: Number | None = None
    ry: Number | None = None
    rz: Number | None = None


class SpanLoad(Section):
    qx: Number | None = None
    qy: Number | None = None
    qz: Number | None = None
    axes: Literal["global", "local"] = "global"


class Member(Section):
    nodes: list[Name]
    material: Name
    section: Name
    y_axis: list[Number] | None = None
    pinned: Literal["start", "end", "both"] | None = None
    error: Error | None = None
    load: SpanLoad | None = None
    temperature: Number | None = None


class Springs(Section):
    ux: Number | None = None
    uy: Number | None = None
    uz: Number | None = None
    rx: Number | None = None
    ry: Number | None = None
    rz: Number | None = None


class Support(Section):
    hold: Annotated[tuple[Direction, ...] | Literal["fixed", "pinned"], BeforeValidator(_hold)] = ()
    stiffness: Springs | None = None
    error: Error | None = None


class Load(Section):
    fx: Number | None = None
    fy: Number | None = None
    fz: Number | None = None
    mx: Number | None = None
    my: Number | None = None
    mz: Number | None = None


class Contact(Section):
    node: Name | None = None
    nodes: list[Name] | None = None
    direction: list[Number] | None = None
    interference: Number = 0.0
    stiffness: Number | None = None
    bonded: bool = False


class Zone(Section):
    budget: Number
    safety_factor: Number = 1.0


class Output(Section):
    displacement: Direction | None = None
    reaction: Force | None = None
    force: MemberForce | None = None
    gap: list[Name] | None = None
    contact_force: Name | None = None
    contact_gap: Name | None = None
    zone: Literal["deviation", "tolerance"] | None = None
    node: Name | None = None
    member: Name | None = None
    at: Annotated[float, BeforeValidator(_number)] = 0.5
    direction: list[Number] | None = None
    fit: bool = True


class Keys(Section):
    materials: dict[Name, Material]
    sections: dict[Name, CrossSection]
    nodes: dict[Name, list[Number]]
    members: dict[Name, Member]
    supports: dict[Name, Annotated[Support, BeforeValidator(_support)]] = Field(default_factory=dict)
    loads: dict[Name, Load] = Field(default_factory=dict)
    contacts: dict[Name, Contact] = Field(default_factory=dict)
    values: dict[str, Number] = Field(default_factory=dict)
    zone: Zone | None = None
    outputs: dict[str, Output] = Field(default_factory=dict)


class Keywords(TypedDict, total=False):
    """`Keys` as the keywords of `Frame`, for type checkers and editors."""

    materials: Required[Mapping[Any, Any]]
    sections: Required[Mapping[Any, Any]]
    nodes: Required[Mapping[Any, Any]]
    members: Required[Mapping[Any, Any]]
    supports: Mapping[Any, Any]
    loads: Mapping[Any, Any]
    contacts: Mapping[Any, Any]
    values: Mapping[str, str | float]
    zone: Mapping[str, Any] | None
    outputs: Mapping[str, Any]
