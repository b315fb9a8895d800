"""The former name of `event_options`, for scripts that import it."""

from mainswatch_services.cli.event_options import COMMANDS, obey, parse_fault, parse_leak

__all__ = ["COMMANDS", "obey", "parse_fault", "parse_leak"]
