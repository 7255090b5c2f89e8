"""The errors that users are meant to read. Code tells them apart by class and fields, never by their text."""

from collections.abc import Iterable
from typing import Any, NamedTuple


class InputError(ValueError):
    """Bad input. The message names the file, the row or column, the cause and the fix.

    options: the keywords of `load_study` that could mend it, so that the page can lead to their controls.
    """

    def __init__(self, *message: object, options: Iterable[str] = ()) -> None:
        super().__init__(*message)
        self.options = tuple(options)


class Answer(NamedTuple):
    label: str
    choices: dict[str, Any]  # keywords of `load_study`; lists add to those already given, and None clears


class Question(InputError):
    """The files can be read in more than one way. The message names the flag that settles it.

    answers: the same ways as data, for the page to offer as buttons.
    """

    def __init__(self, *message: object, answers: Iterable[Answer] = ()) -> None:
        self.answers = tuple(answers)
        super().__init__(
            *message, options=dict.fromkeys(key for each in self.answers for key in each.choices)
        )


class DiskFullError(InputError):
    """Nothing is wrong with the input: there was no room to save something."""


class DamagedFileError(InputError):
    """Something that Prevalens saved can no longer be read."""


class NewerFormatError(InputError):
    """Something was saved by a later release."""
