import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small, and threads only slow them

from tests.arithmetic.long_mode import main

if __name__ == "__main__":
    sys.exit(main())
