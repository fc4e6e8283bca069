"""GradPAPA: the one loop, its projections and priors, and the two presets."""
