"""Running a policy on given instances, through a user's wrappers if there are any."""
