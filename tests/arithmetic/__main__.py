import os
import sys

from tests.arithmetic.long_mode import main

if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small, and threads only slow them
    sys.exit(main())
