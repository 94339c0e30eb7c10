"""An Excel workbook as a model: `book` reads it, `trace` finds the cells needed, `engine` recalculates."""

from pceq.models.workbook.model import Workbook

__all__ = ["Workbook"]
