"""The files that the browser loads, which are installed with the package."""
