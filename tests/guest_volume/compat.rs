//! What earlier releases offered and stored, where it takes device-mapper to show that it still
//! works. See ../compat/README.md.

#[path = "../compat/facts.rs"]
mod facts;
#[path = "../compat/release.rs"]
mod release;

#[path = "../compat/guest/buffered.rs"]
mod buffered;
#[path = "../compat/guest/lvm.rs"]
mod lvm;
#[path = "../compat/guest/outputs.rs"]
mod outputs;
#[path = "../compat/guest/socket.rs"]
mod socket;
#[path = "../compat/guest/upgrade.rs"]
mod upgrade;
#[path = "../compat/guest/volumes.rs"]
mod volumes;
