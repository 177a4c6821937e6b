"""The place from which testbed/launch.py imports the reminder."""

from ..transport.reminder import Reminder

__all__ = ["Reminder"]
