//! Pure analyses of traces: data in, data out, with no clock, device or file.
