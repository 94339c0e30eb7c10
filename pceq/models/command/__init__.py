"""An external solver as a model: fill its decks, run it, read its results."""

from pceq.models.command.model import Command

__all__ = ["Command"]
