"""A user's code: its files, how a worker loads them, and what the code reads while it runs."""

from workers.user_code.files import PICKLED, UserCode, cached_again, read_code
from workers.user_code.loader import Loaded, load
from workers.user_code.ownership import at_users_line, is_users_file, user_frames

# Stored pickles name `workers.user_code.cached_again`, so that name must stay here.
__all__ = [
    "PICKLED",
    "Loaded",
    "UserCode",
    "at_users_line",
    "cached_again",
    "is_users_file",
    "load",
    "read_code",
    "user_frames",
]
