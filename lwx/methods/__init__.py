"""The paths from x0 towards the data, a file for each method, and the back ends that run them."""
