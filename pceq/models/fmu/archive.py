"""An FMU's file: read once, and unpacked once for all processes of a machine."""

import hashlib
import io
import tempfile
import zipfile
from pathlib import Path
from typing import Any

from pceq.errors import InputError

# Bytes. The file is held in memory and sent to every worker, and is unpacked in the temporary folder.
LARGEST, LARGEST_UNPACKED = 1_000_000_000, 8_000_000_000

# By digest. A library is never unloaded, so its folder stays until this process ends.
_unpacked: dict[str, tempfile.TemporaryDirectory[str]] = {}


def import_fmpy() -> Any:
    """The module, or an InputError with the install command."""
    try:
        import fmpy
    except ImportError as error:
        raise InputError(f'model: an FMU needs FMPy ({error}); run: pip install "pceq[fmu]"') from None
    return fmpy


class Archive:
    def __init__(self, path: Path) -> None:
        self.name = path.name
        try:
            if path.stat().st_size > LARGEST:
                raise InputError(f"model.file: {path} is over 1 GB; run it with a command model instead")
            self._content = path.read_bytes()
        except OSError as error:
            raise InputError(
                f"model.file: {path} cannot be read ({error.strerror}); check the path"
            ) from None
        self.digest = hashlib.sha256(self._content).hexdigest()
        self._folder: Path | None = None

    def describe(self) -> Any:
        """FMPy's ModelDescription. It is not validated, as many exporters break small rules."""
        fmpy = import_fmpy()
        try:
            with zipfile.ZipFile(io.BytesIO(self._content)) as members:
                size = sum(member.file_size for member in members.infolist())
            if size > LARGEST_UNPACKED:
                raise ValueError("it unpacks to more than 8 GB")
            return fmpy.read_model_description(io.BytesIO(self._content), validate=False)
        except Exception as error:
            raise InputError(
                f"model.file: {self.name} cannot be read as an FMU ({error}); export it again"
            ) from None

    def platforms(self) -> list[str]:
        return list(import_fmpy().supported_platforms(io.BytesIO(self._content)))

    def folder(self) -> Path:
        """The unpacked files. A worker uses those of the study's process if it can see them."""
        if self._folder is None or not self._folder.is_dir():
            if self.digest not in _unpacked or not Path(_unpacked[self.digest].name).is_dir():
                folder = tempfile.TemporaryDirectory(prefix="pceq-fmu-", ignore_cleanup_errors=True)
                try:
                    import_fmpy().extract(io.BytesIO(self._content), folder.name)
                except Exception as error:
                    folder.cleanup()
                    raise InputError(
                        f"model.file: {self.name} cannot be unpacked ({error}); check the file, and the "
                        "room in the temporary folder"
                    ) from None
                _unpacked[self.digest] = folder
            self._folder = Path(_unpacked[self.digest].name).absolute()
        return self._folder
