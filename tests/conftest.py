from hypothesis import settings

# The same examples on every run, and no test that depends on the clock.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")
