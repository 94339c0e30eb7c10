"""Tells the files that an earlier result left in a folder from all others."""

import json
from base64 import b64encode
from collections.abc import Iterable
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

from pceq.files.export import FORMAT
from pceq.files.text import read_bytes

_LIST = b"<!-- pceq files, with their SHA-256: "


def digests(paths: Iterable[Path]) -> dict[str, str]:
    return {path.name: sha256(path.read_bytes()).hexdigest() for path in paths}


def list_of(paths: Iterable[Path]) -> str:
    """A comment for the end of report.html, which tells a later run what to remove."""
    return f"\n{_LIST.decode()}{json.dumps(digests(paths))} -->\n"


def earlier_files(folder: Path) -> list[Path]:
    """Those that its report.html lists, unless someone has changed them since."""
    present = [path for path in folder.iterdir() if path.is_file() and not path.is_symlink()]
    with suppress(ValueError, RecursionError, AttributeError):
        page = (folder / "report.html").read_bytes() if folder / "report.html" in present else b""
        if _LIST not in page:
            return _of_first_release(folder, present, page)
        listed = json.loads(page.rpartition(_LIST)[2].partition(b" -->")[0]).items()
        names = dict(listed)
        return [path for path in present if path.name in names and digests([path]).items() <= listed]
    return []


def _result(path: Path) -> dict[str, object]:
    with suppress(ValueError, RecursionError):
        content = json.loads(read_bytes(path))
        if isinstance(content, dict) and content.get("format") == FORMAT:
            return content
    return {}


def _of_first_release(folder: Path, present: list[Path], page: bytes) -> list[Path]:
    """Release 0.1.0 kept no list. Its plots are those that its page holds."""
    if not (result := _result(folder / "result.json")):
        return []
    own = {"Front": ["front.csv"], "Exploration": ["trials.csv"]}.get(str(result.get("kind")), [])
    own += ["validation.json"] * bool(_result(folder / "validation.json"))
    own += [p.name for p in present if p.suffix == ".png" and b',%s"' % b64encode(p.read_bytes()) in page]
    return [path for path in present if path.name in own]
