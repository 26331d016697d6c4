"""The exceptions for bad input and for cancelling, and the removal of credentials from messages."""

import re

# A query or a password may hold a token. GDAL also takes a URL as the query of /vsicurl?.
_LOGIN = re.compile(r"(?<=://)[^/\s?]*@")
_QUERY = re.compile(r"((?:[a-zA-Z]{2}://|/vsi\w+/)[^?\n\"]*|/vsicurl)\?[^\s\"]*[^\s\".,;:)]")


def without_secrets(text: str) -> str:
    """`text` without the query and the login of each URL in it."""
    return _QUERY.sub(r"\1", _LOGIN.sub("", text)) if "?" in text or "@" in text else text


class InputError(ValueError):
    """Bad input. The message is one plain sentence naming the file, the cause and the parameter that fixes it.

    A dialog shows it beside the field of `parameter`, if that is given.
    """

    def __init__(self, message: str = "", parameter: str = "") -> None:
        super().__init__(without_secrets(message))
        self.parameter = parameter


class Cancelled(Exception):
    """The user asked to stop."""
