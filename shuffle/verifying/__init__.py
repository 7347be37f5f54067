"""Testing extracted code against its model at small sizes.

The oracle (`families`, `worlds`, `joint`) reads the model's laws directly, and shares no formula with the compiler.
"""

from shuffle.verifying.verification import Finding, Verification
from shuffle.verifying.verifier import VerifyOptions, verify

__all__ = ["Finding", "Verification", "VerifyOptions", "verify"]
