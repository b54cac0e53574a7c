"""Text in a CSV file that a spreadsheet would run as a formula."""

import re

# Text that already has the mark gets another, so that taking one off always gives the original.
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[-+=@])")


def disarmed(text: str) -> str:
    """With the apostrophe that marks it as text, if it needs one."""
    return f"'{text}" if _FORMULA.match(text) else text


def original(written: str) -> str:
    return written.removeprefix("'") if _FORMULA.match(written) else written
