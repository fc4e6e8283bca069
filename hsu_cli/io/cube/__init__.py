"""From any opened image to a cube that is ready to unmix."""
