"""The former home of two functions of the registry."""

from agents._registry import require_supported, why_unsupported

__all__ = ["require_supported", "why_unsupported"]
