"""Settings for every test. Property tests draw the same examples in each run, and none is timed."""

from hypothesis import HealthCheck, settings

from napari_l1plus._warm_up import warm_up

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow],
)
# For a longer hunt, with new examples each time: pytest --hypothesis-profile=thorough
settings.register_profile("thorough", settings.get_profile("seeded"), derandomize=False, max_examples=1000)
settings.load_profile("seeded")


def pytest_sessionstart():
    """Compile on both cores now, so that no test's output holds the notice about it."""
    warm_up(everything=True)
