"""The rotary switch of model.py in motion, on Exudyn. Units: mm, N, tonnes, seconds, degrees.

A wheel driven at 30°/s carries the ramp, a flat face that ends at a crest. The detent is a ball that
does not spin, sprung inwards along x in a stiff guide. Exudyn's own contact acts between ball and
ramp, with friction; the guide's friction is in proportion to the side load that it carries.

The geometry is the reconstruction of model.py. The masses and the stiffnesses of contact and guide
are chosen here, and hardly affect the torque at this speed.

The torque peaks in a kink, as the contact reaches the crest. Steps that fell at random about that
kink would make the peak a sawtooth in the parameters, so every wheel starts the same turn before
its own crest, and a step falls on it. The nominal wheel then starts 0.8° past the foot of its ramp.
"""

import math
from pathlib import Path

import exudyn as exu
from exudyn import itemInterface as item
from model import RAMP_LENGTH, SEAT

from pceq import ModelError
from pceq.models import Multibody

SPEED = math.radians(30)
CREST_TIME = 0.4  # a whole number of steps
DETENT_MASS, DETENT_INERTIA, WHEEL_MASS, WHEEL_INERTIA = 1e-6, 4e-6, 1e-5, 1e-3
CONTACT_STIFFNESS, CONTACT_DAMPING, GUIDE_STIFFNESS = 2e4, 2.0, 1e5
CREEP = 0.1  # mm/s: friction is viscous below this speed, and the detent slides at 3 or more


def build(
    system, switch_radius, ramp_angle, ramp_yaw, preload, spring_rate, ball_radius, mu_switch, mu_slider
):
    # In the wheel's frame the ramp faces +x and runs along +y.
    across = switch_radius * math.cos(math.radians(ramp_angle))
    crest = switch_radius * math.sin(math.radians(ramp_angle)) + RAMP_LENGTH
    offset = across + ball_radius  # of the ball's path from the axis
    start = math.atan2(crest, offset) - SPEED * CREST_TIME
    reach = offset / math.cos(start)

    ground = system.AddObject(item.ObjectGround())
    still = system.AddMarker(
        item.MarkerNodeCoordinate(nodeNumber=system.AddNode(item.NodePointGround()), coordinate=0)
    )

    def drive(node, coordinate, speed=0.0):
        marker = system.AddMarker(item.MarkerNodeCoordinate(nodeNumber=node, coordinate=coordinate))
        return system.AddObject(
            item.CoordinateConstraint(markerNumbers=[still, marker], offset=speed, velocityLevel=True)
        )

    hub = system.AddNode(
        item.NodeRigidBody2D(referenceCoordinates=[0, 0, -start], initialVelocities=[0, 0, -SPEED])
    )
    wheel = system.AddObject(item.ObjectRigidBody2D(mass=WHEEL_MASS, inertia=WHEEL_INERTIA, nodeNumber=hub))
    drive(hub, 0)
    drive(hub, 1)
    motor = drive(hub, 2, -SPEED)

    # The detent starts just touching the ramp, and moving with it.
    centre = system.AddNode(
        item.NodeRigidBodyRxyz(
            referenceCoordinates=[reach - preload / CONTACT_STIFFNESS, 0, 0, 0, 0, 0],
            initialVelocities=[reach * math.tan(start) * SPEED, 0, 0, 0, 0, 0],
        )
    )
    detent = system.AddObject(
        item.ObjectRigidBody(mass=DETENT_MASS, inertia=[DETENT_INERTIA] * 3 + [0] * 3, nodeNumber=centre)
    )
    for rotation in (3, 4, 5):
        drive(centre, rotation)
    ball = system.AddMarker(item.MarkerBodyRigid(bodyNumber=detent))

    def spring_and_guide(system, time, number, displacement, velocity, *_):
        x, y, z = displacement
        friction = mu_slider * GUIDE_STIFFNESS * math.hypot(y, z) * math.tanh(velocity[0] / CREEP)
        return [preload + spring_rate * x + friction, GUIDE_STIFFNESS * y, GUIDE_STIFFNESS * z]

    seat = system.AddMarker(item.MarkerBodyPosition(bodyNumber=ground, localPosition=[SEAT, 0, 0]))
    guide = system.AddObject(
        item.CartesianSpringDamper(markerNumbers=[seat, ball], springForceUserFunction=spring_and_guide)
    )

    # Yaw rolls the face about the ball's path. The triangle's first edge is the crest.
    cos, sin = math.cos(math.radians(ramp_yaw)), math.sin(math.radians(ramp_yaw))
    x, z = offset - ball_radius * cos, -ball_radius * sin
    face = [[x + 5 * sin, crest, z - 5 * cos], [x - 5 * sin, crest, z + 5 * cos], [x, 0, z]]
    system.AddObject(
        item.ObjectContactSphereTriangle(
            markerNumbers=[ball, system.AddMarker(item.MarkerBodyRigid(bodyNumber=wheel))],
            nodeNumber=system.AddNode(
                item.NodeGenericData(
                    initialCoordinates=[-preload / CONTACT_STIFFNESS, 1, 0, 0], numberOfDataCoordinates=4
                )
            ),
            sphereRadius=ball_radius,
            trianglePoints=exu.Vector3DList(face),
            dynamicFriction=mu_switch,
            frictionProportionalZone=CREEP,
            contactStiffness=CONTACT_STIFFNESS,
            contactDamping=CONTACT_DAMPING,
        )
    )

    def on_the_ramp(system, time):
        # In one step a loose ball would pass right through the face, and the torque would read low.
        if system.GetNodeOutput(centre, kind.Displacement)[0] < -0.01:
            raise ModelError("the detent fell through the ramp; take more steps")
        return True

    system.SetPostStepUserFunction(on_the_ramp)
    kind = exu.OutputVariableType
    return {
        "torque": system.AddSensor(item.SensorObject(objectNumber=motor, outputVariableType=kind.Force)),
        "lift": system.AddSensor(item.SensorObject(objectNumber=guide, outputVariableType=kind.Displacement)),
    }


switch = Multibody(
    build,
    duration=0.5,
    steps=100,
    outputs={"torque": {"sensor": "torque", "reduce": "peak"}},
    settings={
        # Full numerical damping: the contact rings far faster than a step.
        "timeIntegration.generalizedAlpha.spectralRadius": 0.0,
        "timeIntegration.generalizedAlpha.computeInitialAccelerations": False,
        # Equal steps, so that one falls on the crest.
        "timeIntegration.adaptiveStep": False,
        "timeIntegration.discontinuous.useRecommendedStepSize": False,
        "timeIntegration.newton.useModifiedNewton": False,
    },
    files=[__file__, Path(__file__).with_name("model.py")],
)
