"""The model of study.toml: a mass on a spring and a damper. Units: m, kg, s and N."""

from typing import Any

import exudyn as exu
from exudyn import itemInterface as item

SPEED = 1.5  # as it meets the stop


def build(system: Any, mass: float, rate: float, damping: float) -> dict[str, Any]:
    """Fills an empty Exudyn system, and returns its sensors by name. pceq then integrates it."""
    node = system.AddNode(item.NodePoint(initialVelocities=[SPEED, 0, 0]))
    ground = system.AddObject(item.ObjectGround())
    carriage = system.AddObject(item.MassPoint(mass=mass, nodeNumber=node))
    ends = [system.AddMarker(item.MarkerBodyPosition(bodyNumber=body)) for body in (ground, carriage)]
    system.AddObject(
        item.CartesianSpringDamper(markerNumbers=ends, stiffness=[rate, 0, 0], damping=[damping, 0, 0])
    )
    position = item.SensorNode(nodeNumber=node, outputVariableType=exu.OutputVariableType.Position)
    return {"position": system.AddSensor(position)}
