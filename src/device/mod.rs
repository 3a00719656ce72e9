//! Files, block devices and wrappers: the only code that writes to an image.
