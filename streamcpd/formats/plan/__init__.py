"""The one place that decides series, time and channels."""
