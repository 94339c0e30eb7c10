from .model import Command as Command
