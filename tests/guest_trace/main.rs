//! Recording in the guest.
