"""An external solver as a model: fill its decks, run it, read its results."""

import lazy_loader

# Every run needs `guard`, and few need the rest.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
