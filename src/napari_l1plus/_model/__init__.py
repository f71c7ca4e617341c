"""Image -> superpixels -> graph -> energy -> pixel labels."""
