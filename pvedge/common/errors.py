"""Expected errors. Each message names the cause and the next step."""

from collections.abc import Iterable


class PvedgeError(Exception):
    """Something failed in a way that the user can understand and mend."""

    exit_status = 1


class UsageError(PvedgeError):
    """The command line or the configuration is wrong."""

    exit_status = 2


def suggest(name: str, valid_names: Iterable[str]) -> str:
    """Say which valid name is nearest to `name`, or list them if none is near."""
    import difflib

    by_folded = {valid.casefold(): valid for valid in valid_names}
    if not by_folded:
        return "There are none to choose from."
    if near := difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.6):
        return f'Did you mean "{by_folded[near[0]]}"?'
    ranked = difflib.get_close_matches(name.casefold(), by_folded, n=12, cutoff=0)
    more = ", ..." if len(by_folded) > len(ranked) else "."
    return f"Choose from: {', '.join(by_folded[folded] for folded in ranked)}{more}"
