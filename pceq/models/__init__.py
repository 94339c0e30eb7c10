"""Model adapters: each turns one kind of assembly model into a response function."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
