"""Words that configs and flags share. It imports nothing, so `--help` can use it."""

MISSING_RULES = ("fill", "drop", "error")
HOLDOUTS = ("rows", "classes")
EFFORT_NAMES = ("quick", "normal", "thorough")

# In the order of detection: spaces are tried last.
DELIMITER_NAMES = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|", "space": " "}


def delimiter_character(typed: str) -> str:
    character = {**DELIMITER_NAMES, "\\t": "\t", "whitespace": " "}.get(typed.lower(), typed)
    if len(character) != 1 or not character.isascii() or character in '"\r\n\0':
        raise ValueError("one character (ASCII), or comma, semicolon, tab, pipe or whitespace")
    return character
