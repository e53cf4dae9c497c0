"""Runs tests/cpp, in a debug build and under the sanitizers."""

import os

import pytest


@pytest.mark.native("address_suite")
def test_cpp_suite(built):
    sanitized, output = built
    assert sanitized or not os.environ.get("CI"), "CI has to run the sanitizers"
    assert "ok     threaded_solves" in output
    assert "ok     this_build_checks_preconditions" in output


@pytest.mark.native("thread_suite")
def test_cpp_threads(built):
    if built is None:
        pytest.skip("ThreadSanitizer does not run on this system")
    assert "ok     threaded_solves" in built
