"""The operators' console, and the REST API behind it."""

from mainswatch_services.console.service import ConsoleService

__all__ = ["ConsoleService"]
