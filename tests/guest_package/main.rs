//! The packages under real systemd and udev. The guest reboots between the two modules.

mod first_boot;
mod second_boot;
mod system;
mod upgrade;
mod write_through;
