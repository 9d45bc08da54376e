"""Each element's complex response, and the filter that takes it out of a scan."""
