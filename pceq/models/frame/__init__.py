"""Linear beam frames with fabrication errors, locator errors and contacts."""

from pceq.models.frame.model import Frame
from pceq.models.frame.solution import FrameSolution
from pceq.models.frame.zone import DeformationZone

__all__ = ["DeformationZone", "Frame", "FrameSolution"]
