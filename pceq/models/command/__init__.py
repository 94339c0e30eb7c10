"""An external solver as a model: fill its decks, run it, read its results."""

from typing import TYPE_CHECKING

from pceq.lazy import exports

if TYPE_CHECKING:
    from pceq.models.command.model import Command

__all__ = ["Command"]
__getattr__ = exports(__name__, {"Command": "model"})  # every run needs `guard`, and few need the rest
