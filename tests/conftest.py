import os

from hypothesis import settings

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60
)
settings.load_profile("seeded")
