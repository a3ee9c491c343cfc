"""Text, plots and files, made from plain frames and arrays. Reached through `jaxvcam.Model`."""
