"""Vector loops, linkages and cams, solved by continuation."""

from pceq.models.loop.model import Loop

__all__ = ["Loop"]
