"""`hsu compare`: an experiment of scenes, noise levels, methods and trials, and its tables."""
