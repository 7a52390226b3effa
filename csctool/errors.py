"""What csctool raises and warns with when the fault lies in its input."""


class InputError(ValueError):
    """Input that cannot be used. The message gives the cause and, where there is one, the remedy."""


class InputWarning(UserWarning):
    """Input that can be used, though perhaps not as its owner expects."""
