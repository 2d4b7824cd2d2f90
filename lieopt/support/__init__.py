"""Array tools and input checks that know nothing of groups."""
