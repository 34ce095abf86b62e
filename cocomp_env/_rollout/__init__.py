"""Running a policy on a sample of instances, through the user's wrappers if there are any."""
