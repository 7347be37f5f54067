"""Run the tests on all cores, installing what they need first. Arguments go to pytest."""

import sys

from environment import call, install

if __name__ == "__main__":
    install(development=True)
    sys.exit(call("python", "-m", "pytest", "-q", "-n", "auto", *sys.argv[1:]))
