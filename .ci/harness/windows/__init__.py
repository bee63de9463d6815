"""The Windows build under wine, beside the Linux build."""
