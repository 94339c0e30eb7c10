"""Quasi-static torque of a rotary switch with a sprung detent. Units: mm, N, degrees.

The geometry is reconstructed. A flat ramp starts at the switch radius, at `ramp_angle` to the
tangent there, and ends at a crest RAMP_LENGTH further on. The detent slides on a radial line. Its
spring has the force `preload` when the nominal detent touches the foot of the nominal ramp. The
torque peaks as the contact reaches the crest.
"""

import numpy as np

RAMP_LENGTH = 4.9756  # set so that the nominal peak is 75 Nmm
SEAT = float(np.hypot(15 * np.cos(np.radians(30)) + 3, 15 * np.sin(np.radians(30))))
TURN = np.linspace(0, 11, 111)  # from the foot of the ramp; the nominal crest is at 12.8


def torque(switch_radius, ramp_angle, ramp_yaw, preload, spring_rate, ball_radius, mu_switch, mu_slider):
    """At the crest."""
    # The contact, measured from the axis: across the ramp's face and along it.
    across = switch_radius * np.cos(np.radians(ramp_angle))
    along = switch_radius * np.sin(np.radians(ramp_angle)) + RAMP_LENGTH
    return _torque(across, along, ramp_yaw, preload, spring_rate, ball_radius, mu_switch, mu_slider)


def torque_curve(
    switch_radius, ramp_angle, ramp_yaw, preload, spring_rate, ball_radius, mu_switch, mu_slider
):
    """At each angle of TURN. The ball's centre stays on its radial line as the wheel turns."""
    across, foot = (switch_radius * part(np.radians(ramp_angle)) for part in (np.cos, np.sin))
    pressure_angle = np.add.outer(np.radians(TURN), np.arctan2(foot, across + ball_radius))
    along = (across + ball_radius) * np.tan(pressure_angle)
    curve = _torque(across, along, ramp_yaw, preload, spring_rate, ball_radius, mu_switch, mu_slider)
    return {"torque": curve.T}


def _torque(across, along, ramp_yaw, preload, spring_rate, ball_radius, mu_switch, mu_slider):
    reach = np.hypot(across + ball_radius, along)
    cos, sin = (across + ball_radius) / reach, along / reach  # of the pressure angle
    spring = preload + spring_rate * (reach - SEAT)

    # Per unit of in-plane normal force. Yaw tips the normal out of the plane and into the slider's guide.
    friction = mu_switch / np.cos(np.radians(ramp_yaw))
    side_load = np.hypot(sin + friction * cos, np.tan(np.radians(ramp_yaw)))
    lift = cos - friction * sin - mu_slider * side_load
    return spring / lift * (along + friction * across)
