"""The errors that reach a user. Their text says where, what, and how to mend it."""

from collections.abc import Iterable
from difflib import get_close_matches


class VumonError(Exception):
    """Something failed while running. Commands exit with status 1."""


class InputError(VumonError):
    """A file, option or setting is wrong. Commands exit with status 2."""


class DeviceError(VumonError):
    """A device cannot be reached or stopped answering. The service tries again."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return the tail of a message about an unknown name: the nearest choice, or the first few."""
    known = list(choices)
    folded = {choice.casefold(): choice for choice in known}
    if near := get_close_matches(word.casefold(), folded, n=1):
        return f'did you mean "{folded[near[0]]}"?'
    if not known:
        return "there are none"
    more = f" and {len(known) - 12} more" if len(known) > 12 else ""
    return "choose from " + ", ".join(f'"{choice}"' for choice in known[:12]) + more
