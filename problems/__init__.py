"""The library of problems. Each is a script that uses only the public interface."""
