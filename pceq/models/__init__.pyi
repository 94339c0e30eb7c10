# What type checkers and editors read in place of the lazy imports. A test keeps it equal to `_HOMES`.
from pceq.models.assembly import Assembly as Assembly
from pceq.models.base import Evaluation as Evaluation
from pceq.models.base import Model as Model
from pceq.models.base import PointModel as PointModel
from pceq.models.command import Command as Command
from pceq.models.expression import Expression as Expression
from pceq.models.fmu import FMU as FMU
from pceq.models.frame import Frame as Frame
from pceq.models.function import Function as Function
from pceq.models.linear import Linear as Linear
from pceq.models.loop import Loop as Loop
from pceq.models.multibody import Multibody as Multibody
from pceq.models.stations import Stations as Stations
from pceq.models.workbook import Workbook as Workbook
