import gc
import os

import pytest
from hypothesis import settings

# SymPy and numba make many long-lived objects, which the collector would scan again and again.
gc.set_threshold(200_000)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    os.environ["MARKOPULA_CACHE"] = str(tmp_path_factory.mktemp("cache"))
