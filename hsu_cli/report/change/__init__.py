"""The picture and the page of `hsu change`."""
