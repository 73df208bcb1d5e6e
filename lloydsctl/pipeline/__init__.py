"""A recipe, and one run of it: the stages, then a family, then EM steps."""
