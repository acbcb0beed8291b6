"""Figures as files."""

import io
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure

from tieline.common.atomic import write_for_user
from tieline.common.errors import InputError, Problem

_DPI = 150
# Without dates and random ids, the same results give the same files.
FORMATS: dict[str, dict[str, None]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
_SAVING: dict[Any, Any] = {"svg.hashsalt": "tieline", "savefig.bbox": "standard"}


def rendered(figure: Figure, suffixes: Iterable[str] = FORMATS) -> dict[str, bytes]:
    saved = {}
    with rc_context(_SAVING), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        # Laid out once for all formats; `savefig` would do it again for each, and draw twice.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
            figure.set_layout_engine(None)
        for suffix in suffixes:
            file = io.BytesIO()
            packing: dict[str, Any] = {"pil_kwargs": {"compress_level": 3}} if suffix == "png" else {}
            figure.savefig(file, format=suffix, dpi=_DPI, metadata=FORMATS[suffix], **packing)
            saved[suffix] = file.getvalue()
    return saved


def checked_path(path: Path) -> Path:
    if path.suffix.lower()[1:] not in FORMATS:
        raise InputError(Problem("a figure cannot be saved in this format", str(path), fix="Use .png, .svg or .pdf."))
    return path


def save_figure(figure: Figure, path: Path) -> None:
    suffix = checked_path(path).suffix.lower()[1:]
    write_for_user(path, rendered(figure, [suffix])[suffix])
