"""Runs compilers and CMake for the tests of the C++ side."""

import os
import subprocess
import sysconfig
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def run(*command, check=True, **keywords):
    # CMake and Ninja are installed beside this Python, which need not be on the path.
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "CMAKE_GENERATOR": "Ninja"}
    done = subprocess.run(
        [str(part) for part in command], capture_output=True, text=True, env=environment, **keywords
    )
    assert not check or done.returncode == 0, done.stdout + done.stderr
    return done


def cmake_build(source, build, **settings):
    run(
        "cmake", "-S", source, "-B", build, *(f"-D{key}={value}" for key, value in settings.items())
    )
    run("cmake", "--build", build, "--parallel", min(os.cpu_count(), 4))
