"""Copies a starter study out of the installed package."""

import subprocess
import sys
import tempfile
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path

from pceq.errors import InputError, suggest
from pceq.files.models import MODEL_TYPES


def write_starter(kind: str, folder: Path) -> list[Path]:
    if kind not in MODEL_TYPES:
        raise InputError(f"kind: unknown {kind!r}; {suggest(kind, MODEL_TYPES)}")
    sources = {
        folder / item.name: item
        for item in (files("pceq.cli") / "starter_studies" / kind).iterdir()
        if item.is_file()
    }
    contents = {path: source.read_bytes() for path, source in sources.items()}
    if kind == "fmu":
        contents[folder / "EndStop.fmu"] = _build_fmu(contents[folder / "end_stop_fmu.py"])
    for path in contents:
        if path.exists():
            raise InputError(f"{path}: it exists already; move it, or name another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for path, content in contents.items():
        path.write_bytes(content)
    return sorted(contents)


def _build_fmu(source: bytes) -> bytes:
    """An FMU holds machine code, so the package ships its source. PythonFMU needs no compiler."""
    if not find_spec("pythonfmu"):
        raise InputError('kind: this starter needs PythonFMU; run: pip install "pceq[fmu]"')
    with tempfile.TemporaryDirectory() as name:
        (script := Path(name, "end_stop_fmu.py")).write_bytes(source)
        command = [sys.executable, "-m", "pythonfmu", "build", "--file", script.name]
        done = subprocess.run(command, cwd=name, capture_output=True, text=True, errors="replace")
        if done.returncode:
            said = done.stderr.strip().rpartition("\n")[2]
            raise InputError(f"kind: PythonFMU could not build the example ({said}); install it again")
        return Path(name, "EndStop.fmu").read_bytes()
