"""The kernel printer: everything that turns a Plan into code for the processor is in this package."""
