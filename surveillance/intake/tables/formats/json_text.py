"""The text of a JSON file, for tables and boundaries alike."""

import json
import re

# An escaped backslash, a letter written as two halves, or one half alone, which JSON allows.
_ESCAPE = re.compile(r"\\(?:\\|ud[89ab]\w\w\\ud[c-f]\w\w|(ud[89a-f]\w\w))", re.IGNORECASE)


def json_text(raw: bytes) -> tuple[str, bool]:
    """The text, and whether it was Unicode and not Windows-1252. Half a letter becomes a question mark."""
    try:
        text, is_unicode = raw.decode(json.detect_encoding(raw)), True
    except UnicodeDecodeError:
        text, is_unicode = raw.decode("cp1252", "replace"), False
    return _ESCAPE.sub(lambda found: "?" if found[1] else found[0], text), is_unicode
