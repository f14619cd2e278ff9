//! Recording on the host kernel, over loop devices.
