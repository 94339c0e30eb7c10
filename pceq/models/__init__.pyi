# The public names. Type checkers and editors read this file, and so does lazy_loader.
from .assembly import Assembly as Assembly
from .base import Evaluation as Evaluation
from .base import Model as Model
from .base import PointModel as PointModel
from .command import Command as Command
from .expression import Expression as Expression
from .fmu import FMU as FMU
from .frame import Frame as Frame
from .function import Function as Function
from .linear import Linear as Linear
from .loop import Loop as Loop
from .multibody import Multibody as Multibody
from .stations import Stations as Stations
from .workbook import Workbook as Workbook
