"""Reads a JSON file, and says where it is broken."""

import json
from pathlib import Path

from mainswatch.errors import InputError
from mainswatch.files import MB, read_file

_MAX_BYTES = 512 * MB


def read_json(path: str | Path) -> object:
    data = read_file(path, _MAX_BYTES)
    try:
        return json.loads(data)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}). "
            "Mend it there, or export the file again."
        ) from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: the text is not UTF-8. Save the file as UTF-8.") from None
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path}: not usable JSON ({error}). Export the file again.") from None
