"""Text with `{{name}}`, `{{name:.6f}}` or `{{height / 2}}` in it."""

import codecs
import math
import re
from collections.abc import Mapping

from pceq.errors import InputError, ModelError
from pceq.models.support.formula import Formula

# CalculiX reads no more of a field than this.
WIDTH = 20
# The widths of Nastran's small and large fields, by the name of the format.
_NASTRAN = {"nastran": 8, "nastran8": 8, "nastran16": 16}

_PLACEHOLDER = re.compile(r'\{\{(?:\s*"(?P<literal>\{\{)"\s*|(?P<body>[^{}\r\n]*))\}\}')
_BODY = re.compile(r"(?P<formula>(?:`[^`]*`|[^:])*)(?::(?P<format>.*))?")
_FORMAT = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?(?P<width>\d*)(?:(?:\.\d+)?[eEfFgG]?|d)")


def write_number(value: float) -> str:
    """As many digits as matter and fit in WIDTH characters, always with a decimal point."""
    text, digits = repr(value + 0.0), 16
    while True:
        if "." not in text:
            text = text.replace("e", ".0e") if "e" in text else text + ".0"
        if len(text) <= WIDTH:
            return text
        text, digits = f"{value:.{digits}g}", digits - 1


def write_nastran(value: float, width: int) -> str:
    """The nearest real that fills a Nastran field. It has a decimal point, and writes 1.5e-7 as 1.5-7."""
    forms = []
    for digits in range(width):
        mantissa, exponent = f"{value:#.{digits}e}".split("e")
        for text, power in ((f"{value + 0.0:#.{digits}f}", ""), (mantissa, f"{int(exponent):+d}")):
            short = re.sub(r"^(-?)0(?=\.\d)", r"\1", text.rstrip("0")) + power
            if len(short) <= width:
                forms.append((abs(float(f"{text}e{power or 0}") - value), bool(power), short))
    return min(forms)[2].rjust(width)


class _Field:
    def __init__(self, body: str, place: str) -> None:
        parts = _BODY.fullmatch(body)
        assert parts  # the pattern fits any one line
        self.place, self.text = place, "{{" + body + "}}"
        self.formula = Formula(parts["formula"], place)
        self.format = (parts["format"] or "").rstrip()
        if not (form := _FORMAT.fullmatch("" if self.format in _NASTRAN else self.format)):
            raise InputError(
                f"{place}: {self.format!r} is not a number format; write one like .6f, 12.5e or nastran"
            )
        self.width = int(form["width"] or 0)

    def fill(self, point: Mapping[str, float]) -> str:
        value = float(self.formula(point))
        if not math.isfinite(value):
            raise ModelError(f"{self.place}: {self.text} is {value}")
        if not self.format:
            return write_number(value)
        if self.format in _NASTRAN:
            return write_nastran(value, _NASTRAN[self.format])
        whole = self.format.endswith("d")
        if whole and not value.is_integer():
            raise InputError(f"{self.place}: {self.text} is {value}, not a whole number; use floor() or .0f")
        text = format(int(value) if whole else value, self.format)
        if 0 < self.width < len(text):
            raise InputError(
                f"{self.place}: {self.text} gives {text}, which would shift the columns after it; "
                "widen the field, or ask for fewer digits"
            )
        return text


class Template:
    """A command argument, or a file's bytes. All but the placeholders is kept byte for byte."""

    def __init__(self, content: str | bytes, place: str) -> None:
        self.content, self._encoding, self._errors = content, "utf-8", "surrogateescape"
        if isinstance(content, bytes):
            for mark, encoding in ((codecs.BOM_UTF16_LE, "utf-16-le"), (codecs.BOM_UTF16_BE, "utf-16-be")):
                if content.startswith(mark) and len(content) % 2 == 0:
                    self._encoding, self._errors = encoding, "surrogatepass"
        text = content if isinstance(content, str) else content.decode(self._encoding, self._errors)
        self._parts: list[str | _Field] = []
        at, line = 0, 1
        for found in _PLACEHOLDER.finditer(text):
            line += text.count("\n", at, found.start())
            where = place if isinstance(content, str) else f"{place}, line {line}"
            self._parts += [text[at : found.start()], found["literal"] or _Field(found["body"], where)]
            at = found.end()
        self._parts.append(text[at:])
        for part in self._parts[::2]:
            if isinstance(part, str) and (broken := re.search(r"\{\{ *[^\W\d][^\r\n]{0,20}", part)):
                raise InputError(
                    f"{place}: {broken[0]!r} is not closed; end it with }}}}, "
                    'or write {{"{{"}} for the braces themselves'
                )
        self.formulas = [part.formula for part in self._parts if isinstance(part, _Field)]

    def fill(self, point: Mapping[str, float]) -> str:
        return "".join(part if isinstance(part, str) else part.fill(point) for part in self._parts)

    def fill_bytes(self, point: Mapping[str, float]) -> bytes:
        return self.fill(point).encode(self._encoding, self._errors)
