"""The file formats of images, a module or a few each."""
