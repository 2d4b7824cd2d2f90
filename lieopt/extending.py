"""Helpers for a package that builds on lieopt, such as `lieopt_quantum`.

With them its input errors, its limit on memory and its optional imports behave as lieopt's do.
"""

from lieopt.support.arrays import Array, frozen
from lieopt.support.checks import as_count, optional, require_memory, set_fields

__all__ = ["Array", "as_count", "frozen", "optional", "require_memory", "set_fields"]
