"""Reading and checking the user's arrays and settings."""

from .checks import checked_integer, checked_number
from .conversion import NotANumberError, columns_of, real_array

# What the conveniences may use of this layer. It is not public.
__all__ = [
    "NotANumberError",
    "checked_integer",
    "checked_number",
    "columns_of",
    "real_array",
]
