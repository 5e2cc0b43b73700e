"""Reading and checking the user's arrays and settings."""

from .checks import checked_integer, checked_number
from .conversion import NotANumberError, columns_of, real_array
from .labels import Labels, agree, is_transposed, labels_of
