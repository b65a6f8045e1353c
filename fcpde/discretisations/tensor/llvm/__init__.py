"""The compiled passes of boxes with corners."""
