"""Multi-station assembly lines."""

from pceq.models.stations.model import Stations

__all__ = ["Stations"]
