"""Keeping text as text in a CSV file that a spreadsheet may open."""

import re

# Matches text that a spreadsheet might convert: anything that does not start with a letter, a truth
# value, or a date such as `Mar-1`.
_CONVERTED = re.compile(
    r"[\W\d_]|(true|false)\s*$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\W]*\d",
    re.IGNORECASE,
)


def text_cell(text: str) -> str:
    """Text that would become a formula, a number or a date gets a leading apostrophe."""
    return f"'{text}" if _CONVERTED.match(text) else text
