"""The comparison methods, behind the same signature as GradPAPA."""
